"""Evaluations of A, with every operator passed as a plain function and counted outside."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

import adjfree
from adjfree.problems.ct import Tomography
from adjfree.problems.deblur import Deblur
from adjfree.problems.synthetic import sharp_phantom
from adjfree.solvers import Probe
from benchmarks.common import (
    PAPER_MATRICES,
    Counted,
    against,
    convection_diffusion,
    planted,
    public_systems,
    table,
)

# Passes of plain block CGLS of width 8, in the order of PAPER_MATRICES; the target is 1.25 times.
WIDTH_EIGHT = (53, 9, 9, 27, 27, 87, 75)
RIVAL_PASSES = 300


def count(operator, b, x_shape=None, **options):
    function = Counted(operator)
    result = adjfree.solve(function, b, x_shape or operator.shape[1], rng=0, **options)
    assert function.calls == result.evaluations
    return result


def cost(result, unit=1, digits=0):
    return f"{result.evaluations / unit:,.{digits}f}" if result.converged else "–"


def lsmr_steps(matrix, b, rtol):
    return lsmr(matrix, b, atol=0, btol=rtol, conlim=0, maxiter=10**6)[2]


def probe_table(systems):
    rows = []
    for name, reference in zip(PAPER_MATRICES, WIDTH_EIGHT, strict=True):
        matrix = systems[name].matrix
        (m, d), b = matrix.shape, planted(matrix)
        tight = {"rtol": 1e-3, "memory": 32 * (m + d) * 8}
        probe = count(matrix, b, solver="probe", **tight)
        others = [
            count(matrix, b, solver=solver, **tight) for solver in (Probe(scale=True), "auto")
        ]
        rivals = [
            count(matrix, b, solver=solver, rtol=1e-3, max_evals=passes * d)
            for solver, passes in (("rd", RIVAL_PASSES), ("tfqmr", 10), ("cgs", 10))
        ]
        assert probe.converged
        rows.append(
            [
                name,
                against(probe.evaluations / d, 1.25 * reference, digits=1),
                f"{1.25 * reference:.1f}",
                *(cost(result, d, 1) for result in others + rivals),
                f"{2 * lsmr_steps(matrix, b, 1e-3) / d:.2f}",
            ]
        )
    header = ["Matrix", "probe", "target", "probe, scaled", "auto", "RD", "TFQMR", "CGS", "LSMR"]
    return table(header, rows)


def auto_table(systems):
    rows = []
    for name, system in systems.items():
        matrix = system.matrix
        dense, d = matrix.toarray() if sparse.issparse(matrix) else matrix, matrix.shape[1]
        for origin, b in (("planted", planted(matrix)), ("supplied", system.rhs)):
            if b is None:
                continue
            result = count(matrix, b)
            least = np.linalg.norm(dense @ np.linalg.lstsq(dense, b)[0] - b)
            reached, size = np.linalg.norm(dense @ result.x - b), np.linalg.norm(b)
            right = result.converged and reached <= max(least * (1 + 1e-6), 1e-6 * size)
            rows.append(
                [
                    f"{name}, {origin} b",
                    against(result.evaluations, 1.5 * d + 50, digits=0),
                    f"{1.5 * d + 50:,.0f}",
                    ", ".join(result.stages),
                    result.status + ("" if right else " **(miss)**"),
                    f"{reached / size:.2e}",
                    f"{least / size:.2e}",
                ]
            )
    header = ["Problem", "Evaluations", "target", "Stages", "Status", "‖r‖/‖b‖", "dense solve"]
    return table(header, rows)


def square_table(systems):
    cases = [
        ("ash292, rtol 1e-2", systems["ash292"].matrix, 1e-2),
        ("jpwh_991, rtol 1e-6", systems["jpwh_991"].matrix, 1e-6),
        ("convection-diffusion 32², rtol 1e-6", convection_diffusion(32), 1e-6),
        ("convection-diffusion 100², rtol 1e-6", convection_diffusion(100, 0.1), 1e-6),
    ]
    rows = []
    for name, matrix, rtol in cases:
        b, budget = planted(matrix), min(RIVAL_PASSES * matrix.shape[1], 100_000)
        auto = count(matrix, b, rtol=rtol)
        rivals = [
            count(matrix, b, solver=solver, rtol=rtol, max_evals=budget)
            for solver in ("tfqmr", "cgs", "rd")
        ]
        target = 1.2 * min(result.evaluations for result in rivals if result.converged) + 10
        assert auto.converged
        mine = against(auto.evaluations, target, digits=0)
        steps = 2 * lsmr_steps(matrix, b, rtol)
        rows.append([name, mine, f"{target:.0f}", *map(cost, rivals), f"{steps:,}"])
    return table(["Problem", "auto", "target", "TFQMR", "CGS", "RD", "LSMR"], rows)


def image_table():
    from skimage.data import shepp_logan_phantom
    from skimage.transform import resize

    own = Tomography(noise=0.0).build()
    standard, sharp = (
        replace(own, truth=head, b=own.operator(head))
        for head in (resize(shepp_logan_phantom(), (128, 128)), sharp_phantom(128))
    )
    cases = [
        ("CT 128², 90 angles, rtol 1e-3, scikit-image's phantom", standard, {"rtol": 1e-3}, 15),
        ("the same, `problem=ct`'s phantom", own, {"rtol": 1e-3}, 15),
        ("the same, with sharp edges", sharp, {"rtol": 1e-3}, 15),
        ("deblur 512², 1% noise", Deblur(size=512).build(), {}, 30),
    ]
    rows = []
    for name, given, options, target in cases:
        options = {**options, "noise_level": given.noise_level or None, "guide": given.guide}
        auto, *rivals = (
            count(given.operator, given.b, given.x_shape, solver=solver, max_evals=300, **options)
            for solver in ("auto", "tfqmr", "cgs", "rd")
        )
        error = np.linalg.norm(auto.x - given.truth) / np.linalg.norm(given.truth)
        mine = against(auto.evaluations, target, digits=0)
        pass_ = f"{given.truth.size:,}"
        rows.append([name, mine, target, auto.status, f"{error:.2f}", *map(cost, rivals), pass_])
    header = ["Problem", "auto", "target", "Status", "Error", "TFQMR", "CGS", "RD", "a pass"]
    return table(header, rows)


def report():
    systems = public_systems()
    return f"""### Little memory

Passes to ‖r‖ ≤ 1e-3 ‖b‖ with a planted normal solution, and a `memory` of 32·(m+d) doubles for
`probe` and `auto`. A dash is no convergence: RD had {RIVAL_PASSES} passes, TFQMR and CGS 10.
LSMR needs the adjoint, so it is a bound and no rival; its products with A and Aᵀ both count.

{probe_table(systems)}

### `auto` with its defaults

The target is 1.5 passes + 50 evaluations, and the residual of a dense solve or within `rtol`.

{auto_table(systems)}

### Square systems

Evaluations. The target is 1.2 times the better of TFQMR and CGS, + 10. RD had up to 100,000.

{square_table(systems)}

### Images

Evaluations, of at most 300. The error is relative to the true image.

{image_table()}"""
