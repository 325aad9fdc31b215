"""Peak memory against `memory`, and the growth of a step's time with d."""

import tracemalloc

import numpy as np

import adjfree
from benchmarks.common import against, best_times, table


def peak(function, b, dim, **options):
    """The most that NumPy and Python hold at once, the operator's own arrays included."""
    tracemalloc.start()
    try:
        result = adjfree.solve(function, b, dim, rng=0, **options)
        return result, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def cases():
    rng = np.random.default_rng(1)
    for name, (m, d) in {"tall": (3000, 1000), "square": (1500, 1500), "wide": (800, 3000)}.items():
        matrix = rng.standard_normal((m, d))
        b = matrix @ rng.standard_normal(d)
        for solver in ("auto", "probe", "capture", *(["guided", "tfqmr"] if m == d else [])):
            options = {"solver": solver, "memory": matrix.nbytes // 10, "max_evals": 4 * d}
            yield f"{name}, matrix 10 × memory", matrix.__matmul__, b, d, options
    b = np.cumsum(rng.standard_normal(10**6))
    for memory in (64_000_000, 256_000_000):
        for sampler in ("normal", "rademacher"):
            options = {"solver": "rd", "sampler": sampler, "memory": memory, "maxiter": 200}
            yield f"d = m = 1,000,000, {sampler}", np.cumsum, b, len(b), options


def seconds_per_step_and_unknown(dim, steps=256):
    b = np.cumsum(np.random.default_rng(1).standard_normal(dim))
    times = best_times(
        lambda: adjfree.solve(np.cumsum, b, dim, solver="rd", maxiter=steps), repeats=2
    )
    return times[0] / steps / dim


def report():
    rows = []
    for name, function, b, dim, options in cases():
        result, used = peak(function, b, dim, **options)
        allowed = options["memory"]
        stages = ", ".join(result.stages)
        rows.append(
            [name, options["solver"], stages, f"{allowed / 1e6:.1f}", against(used / allowed, 1.1)]
        )
    sizes = (100_000, 300_000, 1_000_000)
    costs = [seconds_per_step_and_unknown(dim) for dim in sizes]
    growth = ", ".join(
        f"{cost / costs[0]:.2f} at d = {dim:,}" for dim, cost in zip(sizes, costs, strict=True)
    )
    return f"""The peak is measured by `tracemalloc`; the target is 1.1.
`capture` ends as `out_of_memory` here.

{table(["Problem", "Solver", "Stages", "`memory`, MB", "Peak ÷ `memory`"], rows)}

RD's time per step and unknown, relative to the smallest size, where linear growth is 1:
{growth}."""
