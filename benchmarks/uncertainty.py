"""Error bars: against NIST's certified ones, and how much of a known truth they cover."""

import time

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import splu

import adjfree
from benchmarks import nist
from benchmarks.common import against, convection_diffusion, data_folder, table

NOISE = 0.01  # the deviation of a datum, as a share of that of the noise-free data


def smooth_draw(shape, spread, rng):
    """An image of mean 0 from the density exp(−‖∇x‖² / 2 spread²), that of `smooth`."""
    along = [4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape]
    eigenvalues = np.add.outer(*along)
    eigenvalues[0, 0] = np.inf
    return spread * fft.idctn(rng.standard_normal(shape) / np.sqrt(eigenvalues), norm="ortho")


def coverage(result, spread, truth):
    """The share of the truth that lies within the 95% intervals."""
    return np.mean(np.abs(result.x - truth) <= 1.96 * spread.std)


def nist_errors(folder):
    """For each problem, the largest relative error of a standard error, from the second start."""
    errors = {}
    for name in nist.MODELS:
        problem = nist.read(folder, name)
        result = adjfree.solve_nonlinear(problem, problem.b, problem.starts[1])
        errors[name] = np.abs(adjfree.uncertainty(result).std / problem.deviations - 1).max()
    return errors


def blur(x):
    return ndimage.gaussian_filter(x, 2.0)


def at_sensors(side, count=150):
    """From the sources of a convection-diffusion equation to its solution at a few points."""
    factors = splu(sparse.csc_array(convection_diffusion(side, peclet=0.05)))
    sensors = np.random.default_rng(1).choice(side * side, count, replace=False)
    return lambda x: factors.solve(x.ravel())[sensors]


def coverage_rows(name, A, shape, truths):
    """An exact model is reused, except with `noise_level`, where a reduced basis may serve."""
    rng, found, model = np.random.default_rng(2), {}, None
    for _ in range(truths):
        truth = smooth_draw(shape, 1.0, rng)
        image = A(truth)
        sigma = NOISE * image.std()
        b = image + sigma * rng.standard_normal(image.shape)
        knowledge = {
            "the true strength": {"strength": sigma**2},
            "`noise_level`": {"noise_level": sigma * np.sqrt(b.size)},
            "neither": {},
        }
        for label, given in knowledge.items():
            known = {} if "noise_level" in given else {"model": model}
            result = adjfree.solve(A, b, x_shape=shape, penalty="smooth", rng=0, **given, **known)
            model = result.model if result.model.exact else model
            start = time.process_time()
            spread = adjfree.uncertainty(result, rng=0, progress=False)
            figures = coverage(result, spread, truth), time.process_time() - start, spread.precision
            found.setdefault(label, []).append(figures)
    for label, figures in found.items():
        share, seconds, precision = np.mean(figures, axis=0)
        covered = f"{share:.1%}" + ("" if 0.92 <= share <= 0.98 else " **(miss)**")
        yield (
            name,
            label,
            truths,
            covered,
            f"{precision:.0%}" if precision else "exact",
            f"{seconds:.1f}",
        )


def report():
    errors = nist_errors(data_folder() / "nist")
    missed = [f"{name} ({error:.1%})" for name, error in errors.items() if not error <= 0.01]
    agreeing = against(len(errors) - len(missed), 25, at_least=True, digits=0)
    rows = [
        *coverage_rows("Gaussian blur, 200²", blur, (200, 200), 1),
        *coverage_rows("PDE at 150 sensors, 64²", at_sensors(64), (64, 64), 5),
    ]
    header = ["Problem", "Given", "Truths", "Covered (92% to 98%)", "Precision", "CPU seconds"]
    return (
        f"The standard errors agree to 1% with NIST's on {agreeing} of {len(errors)} problems "
        f"(target: 25). The others: {', '.join(missed) or 'none'}.\n\n{table(header, rows)}"
    )
