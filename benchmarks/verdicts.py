"""Whether `converged` means the best fit, on generated problems in awkward units."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

import adjfree
from benchmarks.common import against, table
from benchmarks.hard_fits import KINDS, PAIR, generate, is_best_fit, some_bounds, uneven_weights

PLAIN = 10_000
FEATURES = ("weights", "adjoint", "memory", "bounds")
LITTLE_MEMORY = 16  # vectors of m + d numbers
PASSES = 100  # the budget in little memory
OUTCOMES = ("false", "unproven", "missed")


class Setting(NamedTuple):
    """Each problem has the `feature`, and each of the other `FEATURES` with a chance of 1 in 4."""

    feature: str | None
    count: int
    unknowns: tuple[int, int]


SETTINGS = {
    "uneven weights": Setting("weights", 700, (2, 40)),
    "bounds": Setting("bounds", 350, (2, 40)),
    "`adjoint=`": Setting("adjoint", 140, (65, 90)),  # for fewer unknowns, `auto` makes a pass
    "little memory": Setting("memory", 140, (30, 50)),
    "d of 200 to 400": Setting(None, 21, (200, 400)),
}


def posed(setting, seed):
    """The kind, the matrix, b, and the options of `solve` for one problem of this setting."""
    rng = np.random.default_rng([seed, setting.count])
    features = {name for name in FEATURES if rng.random() < 0.25 or name == setting.feature}
    kinds = (*KINDS, PAIR)
    dtype = rng.choice(["float64", "float32"], p=[0.7, 0.3]) if "bounds" in features else None
    kind, matrix, b = generate(rng, kinds[seed % len(kinds)], dtype, setting.unknowns)
    options = {}
    if "weights" in features:
        options["weights"] = uneven_weights(rng, b)
    if "adjoint" in features:
        options["adjoint"] = matrix.conj().T.__matmul__
    if "memory" in features:
        options["memory"] = LITTLE_MEMORY * sum(matrix.shape) * b.itemsize
        options["max_evals"] = PASSES * matrix.shape[1]
    if "bounds" in features:
        options["bounds"] = some_bounds(rng, matrix)
    return kind, matrix, b, options


def outcome(matrix, b, **options):
    """Solve through a plain function, and hold the verdict against a dense solve."""
    result = adjfree.solve(lambda x: matrix @ x, b, matrix.shape[1], rng=0, **options)
    weights = options.get("weights", np.ones(len(b))).astype(b.real.dtype)
    is_best = is_best_fit(weights[:, None] * matrix, weights * b, result.x, options.get("bounds"))
    if result.converged:
        return "converged" if is_best else "false"
    return "unproven" if is_best else "missed"


def share(count):
    return 100 * count["converged"] / count.total()


def plain_table():
    counts = {kind: Counter() for kind in KINDS}
    for seed in range(PLAIN):
        kind, matrix, b = generate(seed)
        counts[kind][outcome(matrix, b)] += 1
    rows = [
        [kind, count.total(), f"{share(count):.1f}", *(count[name] for name in OUTCOMES)]
        for kind, count in counts.items()
    ]
    total = sum(counts.values(), Counter())
    converged = against(share(total), 99, at_least=True, digits=1)
    false = against(total["false"], 0, digits=0)
    rows.append(["all", f"{PLAIN:,}", converged, false, total["unproven"], total["missed"]])
    header = ["Kind", "Problems", "Converged, %", "Falsely", "Stalled at the best fit", "Elsewhere"]
    return table(header, rows)


def settings_table():
    columns = []
    for setting in SETTINGS.values():
        counts = defaultdict(Counter)
        for seed in range(setting.count):
            kind, matrix, b, options = posed(setting, seed)
            counts[kind][outcome(matrix, b, **options)] += 1
        total = sum(counts.values(), Counter())
        shares = [f"{share(count):.0f}" for count in (*counts.values(), total)]
        false = against(total["false"], 0, digits=0)
        columns.append([setting.count, *shares, false, total["unproven"], total["missed"]])
    names = [f"{kind}, %" for kind in (*counts, "all")]
    names = ["Problems", *names, "Falsely", "Ended at the best fit", "Elsewhere"]
    return table(["Converged", *SETTINGS], zip(names, *columns, strict=True))


def report():
    return f"""Plain functions of up to 40 unknowns, with the defaults of `solve`: real and
complex, in single and double precision, with noise of 0 to 100%. Columns, rows or both are scaled
over 12 decades; or the columns are nearly parallel, powers of one variable, or dependent. A fit is
the best if its residual is within 1% of that of an SVD on equilibrated columns. It also counts if
it is within the tolerance or within 20 roundings of A x, and the small rows are fitted too. The
targets are 99% converged and none falsely.

{plain_table()}

A run stalls at the best fit where the terms of A x are so much larger than b that their rounding
is over a tenth of the residual, but not all of it. Then no evaluation can show that it is within 1%
of the least.

The same kinds follow under harder conditions, and one more: a single pair of nearly parallel
columns, whose difference fits much of b. Each problem has the condition of its column, and each of
the first four conditions with a chance of 1 in 4. Weights span up to 8 decades, or 3.5 in single
precision. Little memory is {LITTLE_MEMORY} vectors of m + d numbers, with a budget of {PASSES}
passes. Bounds are judged by SciPy's bounded-variable least squares. The target is that none
converges falsely.

{settings_table()}"""
