"""Time, as ratios to a baseline in the same run, with one BLAS thread."""

import os
import subprocess
import sys
import time
from statistics import geometric_mean
from unittest.mock import patch

import numpy as np

import adjfree
from adjfree.kernels import extension
from adjfree.problems.random_sparse import RandomSparse
from adjfree.samplers import Normal, Rademacher
from benchmarks.common import against, best_times, convection_diffusion, planted, table

# The random problems of the paper's Tables 1 and 2: shape, density, tolerance, step limit.
PROBLEMS = (
    (300, 1200, 0.1, 1e-2, 10_000),
    (1200, 300, 0.1, 1e-2, 10_000),
    (600, 600, 0.5, 1e-2, 10_000),
    (200, 100, 0.02, 1e-5, 500_000),
    (150, 100, 0.1, 1e-5, 500_000),
)
MEAN_SPEED_UP, LEAST_SPEED_UP = 20, 10  # the targets of the compiled path
OVERHEAD, WIDE_OVERHEAD = 1.3, 3  # the targets over a bare cost; the second is for wide blocks
PLAIN_DRAWS = {
    "normal": lambda rng, d: rng.standard_normal(d),
    "rademacher": lambda rng, d: 2.0 * rng.integers(2, size=d) - 1,
}


def paper_loop(matrix, b, draw, rtol, steps):
    """Algorithm 2 of the paper, written plainly."""
    rng, x = np.random.default_rng(0), np.zeros(matrix.shape[1])
    level = rtol * np.linalg.norm(b)
    for _ in range(steps):
        residual = matrix @ x - b
        if np.linalg.norm(residual) <= level:
            break
        direction = draw(rng, len(x))
        image = matrix @ direction
        x -= (residual @ image) / (image @ image) * direction
    return x


def against_the_paper(m, d, density, rtol, limit, sampler):
    """The speed-ups with and without the compiled path. All take the same number of steps."""
    given = RandomSparse(m, d, density).build()

    def ours():
        options = {"sampler": sampler, "rtol": rtol, "maxiter": limit}
        return adjfree.solve(given.operator, given.b, solver="rd", rng=0, **options)

    def uncompiled():
        with patch.object(extension, "chosen", None):
            ours()

    steps = ours().iterations
    plain, *times = best_times(
        lambda: paper_loop(given.operator, given.b, PLAIN_DRAWS[sampler], 0, steps),
        ours,
        uncompiled,
        repeats=5 if steps < 100_000 else 2,
    )
    return plain / np.array(times)


def against_bare_calls(m, d, density, rtol, limit, sampler):
    given = RandomSparse(m, d, density).build()
    function, source = (
        given.operator.__matmul__,
        {"normal": Normal, "rademacher": Rademacher}[sampler](),
    )

    def ours():
        options = {"sampler": sampler, "rtol": rtol, "maxiter": limit}
        return adjfree.solve(function, given.b, d, solver="rd", rng=0, **options)

    def bare():
        rng = np.random.default_rng(0)
        for start in range(0, steps, 64):
            for direction in source.sample(rng, min(64, steps - start), d):
                function(direction)

    steps = ours().iterations
    least, whole = best_times(bare, ours, repeats=15)
    return whole / least


def random_descent_table():
    rows, gains = [], []
    for index, problem in enumerate(PROBLEMS):
        for sampler in PLAIN_DRAWS:
            compiled, uncompiled = against_the_paper(*problem, sampler)
            gains.append((compiled, uncompiled))
            gain = against(compiled, LEAST_SPEED_UP, at_least=True, digits=1)
            cost = against(against_bare_calls(*problem, sampler), OVERHEAD) if index < 3 else ""
            name = "{} × {}, density {}".format(*problem)
            rows.append([name, sampler, gain, f"{uncompiled:.1f}", cost])
    compiled, uncompiled = map(geometric_mean, zip(*gains, strict=True))
    mean = against(compiled, MEAN_SPEED_UP, at_least=True, digits=1)
    rows.append(["Geometric mean", "", mean, f"{uncompiled:.1f}", ""])
    header = ["Problem", "Sampler", "Speed-up", "Without the compiled path", "Function ÷ bare"]
    return table(header, rows)


def costing(matrix, seconds):
    """The matrix as a function that takes this long."""

    def function(x):
        end = time.perf_counter() + seconds
        image = matrix @ x
        while time.perf_counter() < end:
            pass
        return image

    return function


def pass_overhead(matrix, target, **options):
    function, b, d = costing(matrix, 50e-6), planted(matrix), matrix.shape[1]

    def ours():
        return adjfree.solve(function, b, d, rtol=1e-3, rng=0, **options)

    def bare():
        for _ in range(result.evaluations):
            function(b[:d])

    result = ours()
    assert result.converged
    least, whole = best_times(bare, ours)
    return against(whole / least, target)


def pass_table():
    rows = []
    for name, matrix in (
        ("random, 1000 × 300", RandomSparse(1000, 300, 0.02).build().operator),
        ("random, 3000 × 1000", RandomSparse(3000, 1000, 0.005).build().operator),
        ("convection-diffusion 32²", convection_diffusion(32)),
    ):
        tight = 32 * sum(matrix.shape) * 8
        capture = pass_overhead(matrix, OVERHEAD, solver="capture")
        narrow = pass_overhead(matrix, OVERHEAD, solver="probe", memory=tight)
        rows.append([name, capture, narrow, pass_overhead(matrix, WIDE_OVERHEAD, solver="probe")])
    return table(["Problem", "capture", "probe, 32·(m+d) doubles", "probe, 256 MB"], rows)


def import_ratio():
    """With the bytecode cached, as it is after an installation."""
    cached = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}

    def importing(name):
        command = [sys.executable, "-c", f"import {name}"]
        return lambda: subprocess.run(command, check=True, env=cached)

    peer, ours = best_times(importing("scipy.sparse.linalg"), importing("adjfree"), repeats=9)
    return against(ours / peer, OVERHEAD)


def report():
    return f"""### Random descent

The speed-up is that of the whole `solve` call over the paper's loop in plain NumPy, for the same
steps on the same sparse matrix. The targets are {MEAN_SPEED_UP} in the mean and {LEAST_SPEED_UP} in
each case, for the compiled path (here: {extension.instructions() or "not built"}).
With A as a plain function, `solve` is set against the bare cost of drawing the directions and
calling it; the target there is {OVERHEAD}.

{random_descent_table()}

### Passes

The whole `solve` ÷ the bare cost of its evaluations, for an operator of 50 µs and rtol 1e-3. The
target is {OVERHEAD}, and {WIDE_OVERHEAD} for `probe` with the default memory.

{pass_table()}

### Import

`import adjfree` ÷ `import scipy.sparse.linalg`, each in a new process: {import_ratio()}; the
target is {OVERHEAD}."""
