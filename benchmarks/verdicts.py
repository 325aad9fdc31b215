"""Whether `converged` means the best fit, on generated problems in awkward units."""

from collections import Counter

import numpy as np

import adjfree
from benchmarks.common import against, table
from benchmarks.hard_fits import KINDS, allowed_residual, generate, residual_norm

COUNT = 10_000


def outcome(matrix, b, **options):
    """Solve through a plain function, and hold the verdict against a dense solve."""
    result = adjfree.solve(lambda x: matrix @ x, b, matrix.shape[1], rng=0, **options)
    size = residual_norm(matrix, b, result.x)
    rtol = max(1e-6, 100 * np.finfo(b.dtype).eps)  # the default, for errors of up to 10 roundings
    is_best = size <= max(allowed_residual(matrix, b), rtol * np.linalg.norm(b.astype(complex)))
    if result.converged:
        return "converged" if is_best else "false"
    return "unproven" if is_best else "missed"


def report():
    counts = {kind: Counter() for kind in KINDS}
    for seed in range(COUNT):
        kind, matrix, b = generate(seed)
        counts[kind][outcome(matrix, b)] += 1
    rows = [
        [kind, count.total(), f"{100 * count['converged'] / count.total():.1f}"]
        + [count[name] for name in ("false", "unproven", "missed")]
        for kind, count in counts.items()
    ]
    total = sum(counts.values(), Counter())
    share = against(100 * total["converged"] / COUNT, 99, at_least=True, digits=1)
    false = against(total["false"], 0, digits=0)
    rows.append(["all", f"{COUNT:,}", share, false, total["unproven"], total["missed"]])
    header = ["Kind", "Problems", "Converged, %", "Falsely", "Stalled at the best fit", "Elsewhere"]
    return f"""Plain functions of up to 40 unknowns, with the defaults of `solve`: real and
complex, in single and double precision, with noise of 0 to 100%. Columns, rows or both are scaled
over 12 decades; or the columns are nearly parallel, powers of one variable, or dependent. A fit is
the best if its residual is within the tolerance, or within 1% + 20 roundings of A x of that of an
SVD on equilibrated columns. The targets are 99% converged and none falsely.

{table(header, rows)}

A run stalls at the best fit where the terms of A x are so much larger than b that their rounding
is over a tenth of the residual, but not all of it. Then no evaluation can show that it is within 1%
of the least."""
