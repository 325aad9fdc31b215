"""The error at the automatic strength, against that at the best: a part of `penalties`."""

from functools import partial

import numpy as np
from scipy import sparse

import adjfree
from adjfree.problems.deblur import Deblur
from adjfree.problems.superres import SuperResolution
from adjfree.problems.synthetic import generator, with_noise
from benchmarks.common import against, public_systems, table

NOISES = (1e-3, 1e-2, 5e-2)
STEP = 10**0.25
PENALTIES = ("ridge", "smooth", "tv")
SIDE = 32


def ratio(A, b, truth, penalty, model):
    """The best strength is sought on either side, until the error has clearly risen."""
    solve = partial(adjfree.solve, A, b, truth.shape, penalty=penalty, model=model, rng=0)
    chosen = solve()
    assert chosen.converged
    first = least = np.linalg.norm(chosen.x - truth)
    # The error of a severely ill-posed problem has several dips; that of an image has one.
    rise, gtol = (2, 1e-6) if model is None else (1.01, 1e-4)
    for factor in (STEP, 1 / STEP):
        for strength in chosen.strength * factor ** np.arange(1, 13):
            error = np.linalg.norm(solve(strength=strength, gtol=gtol).x - truth)
            if error > rise * (least := min(least, error)):
                break
    return first / least


def problems():
    """Name, A, the truth, its image, a model, and the draws at each level of noise."""
    systems, t = public_systems(), np.linspace(0, 1, 100)
    for name in ("shaw_100", "heat_100"):
        A, truth = sparse.coo_array(systems[name].matrix).toarray(), systems[name].solution.ravel()
        yield name, A, truth, A @ truth, None, 10
    truth = np.sin(2 * np.pi * t) + np.sin(5 * np.pi * t) / 2
    yield "two sines under `cumsum`", np.tri(100), truth, np.cumsum(truth), None, 10
    for name, kind in (("deblur", Deblur), ("superres", SuperResolution)):
        clean = kind(size=SIDE, noise=0).build()
        model = adjfree.learn(clean.operator, clean.truth.shape, rng=0)
        yield f"`{name}`, {SIDE}²", clean.operator, clean.truth, clean.b, model, 1


def report():
    rows = []
    for name, A, truth, image, model, draws in problems():
        rows.append([name])
        for penalty in PENALTIES:
            seeds = range(draws if penalty != "tv" else (draws + 2) // 3)
            data = [
                with_noise(image, noise, generator(seed))[0] for noise in NOISES for seed in seeds
            ]
            found = [ratio(A, b, truth, penalty, model) for b in data]
            rows[-1].append(f"{against(np.median(found), 1.4)} / {against(max(found), 3)}")
    return (
        "The error at the automatic strength ÷ that at the best: median / worst at 0.1%, 1% and 5% "
        "noise, with 10 draws of each (4 for `tv`, 1 for an image). The targets are 1.4 and 3.\n\n"
        + table(["Problem", *(f"`{penalty}`" for penalty in PENALTIES)], rows)
    )
