"""The error at the discrepancy stop, against CGLS with a true adjoint stopped by the same rule."""

import numpy as np
from scipy import sparse

import adjfree
from benchmarks.common import against, public_systems, table

SEEDS = range(10)
NOISES = (1e-3, 5e-3, 5e-2)


def cgls(matrix, b, level):
    x, residual = np.zeros(matrix.shape[1]), b.copy()
    direction = gradient = matrix.T @ residual
    while np.linalg.norm(residual) > level:
        image, previous = matrix @ direction, gradient @ gradient
        length = previous / (image @ image)
        x, residual = x + length * direction, residual - length * image
        gradient = matrix.T @ residual
        direction = gradient + gradient @ gradient / previous * direction
    return x


def ratios(matrix, truth, **options):
    for noise in NOISES:
        for seed in SEEDS:
            clean, error = matrix @ truth, np.random.default_rng(seed).standard_normal(len(matrix))
            level = noise * np.linalg.norm(clean)
            b = clean + level * error / np.linalg.norm(error)
            result = adjfree.solve(
                matrix.__matmul__, b, len(truth), noise_level=level, rng=seed, **options
            )
            assert result.status == "discrepancy"
            reference = cgls(matrix, b, 1.001 * level)
            yield np.linalg.norm(result.x - truth) / np.linalg.norm(reference - truth)


def report():
    systems = public_systems()
    problems = {"invint": (np.tri(100), np.random.default_rng(100).standard_normal(100))}
    for name in ("shaw_100", "heat_100"):
        problems[name] = sparse.coo_array(systems[name].matrix).toarray(), systems[name].solution
    solvers = {
        "auto": {},
        "capture": {"solver": "capture"},
        "probe": {"solver": "probe"},
        "probe, 32·(m+d) doubles": {"solver": "probe", "memory": 32 * 200 * 8},
    }
    rows = []
    for name, problem in problems.items():
        found = [list(ratios(*problem, **options)) for options in solvers.values()]
        rows.append([name, *(f"{np.median(r):.2f} / {against(max(r), 1.5)}" for r in found)])
    return (
        f"Error ÷ that of CGLS: median / worst of {len(SEEDS)} seeds each at 0.1%, 0.5% and 5% "
        f"noise. The target is 1.5.\n\n{table(['Problem', *solvers], rows)}"
    )
