"""`auto` on other people's forward code at real sizes, with no guide and no transpose."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pylops
from scipy.sparse.linalg import lsmr, lsqr

import adjfree
from benchmarks import black_boxes as boxes
from benchmarks import fourier_rows, instruments, inverse_rows, pde_rows
from benchmarks.common import Counted, against, table
from benchmarks.memory import peak

# Name -> the case, and the most evaluations that it may take.
ROWS = {
    "bilinear warp 256²": (boxes.bilinear_warp, 130),
    "bilinear warp 256², float32": (partial(boxes.bilinear_warp, dtype=np.float32), 130),
    "bilinear warp 1024²": (partial(boxes.bilinear_warp, 1024), 130),
    "bilinear warp 1024², float32": (partial(boxes.bilinear_warp, 1024, np.float32), 130),
    "stencil 256²": (boxes.stencil, 180),
    "stencil 40³": (partial(boxes.stencil, (40, 40, 40)), 180),
    "colour mosaic 148² × 3": (boxes.mosaic, 180),
    "ten scattered entries a row, d = 20,000": (boxes.scattered, 250),
    "four frames of 256²": (boxes.frames, 600),
    "cubic-spline warp 256²": (boxes.cubic_warp, 450),
    "25×25 blur 512², FFT": (boxes.blur, 70),
    "25×25 blur 512², FFT, stride 2": (partial(boxes.blur, stride=2), 70),
    "25×25 blur 512², reflecting": (partial(boxes.blur, reflect=True), 70),
    "25×25 blur 512², reflecting, stride 2": (partial(boxes.blur, reflect=True, stride=2), 70),
    "41×41 blur 256², transposed": (boxes.transposed_blur, 50),
    "recursive filter, 1,000,000": (boxes.recursive_filter, 70),
    "recursive filter, 1,000,000, stride 4": (partial(boxes.recursive_filter, stride=4), 70),
    "cubic resize 256² to 100²": (boxes.cubic_resize, 600),
    "masked FFT 256²": (boxes.masked_fft, 70),
    "`radon` 64², 45 angles": (boxes.radon, 1300),
    "`radon` 128², 90 angles": (partial(boxes.radon, 128, 90), 3000),
}
# Each of these modules has `ROWS` of the same form, for instruments and simulators.
MODULES = [instruments, fourier_rows, inverse_rows, pde_rows]
GROWTH = "bilinear warp 256²", "bilinear warp 1024²"
# Rows of every structure, with a `memory` in MB of one to three times what the run needs.
MEMORY = {
    "bilinear warp 256²": 20,
    "ten scattered entries a row, d = 20,000": 32,
    "25×25 blur 512², FFT, stride 2": 48,
    "recursive filter, 1,000,000": 256,
    "cubic resize 256² to 100²": 10,
    "masked FFT 256²": 32,
    "`radon` 64², 45 angles": 32,
}
# Rows that are refitted, with the entries of their longest row; none for a convolution.
REFITS = {
    "bilinear warp 256²": 4,
    "stencil 256²": 5,
    "ten scattered entries a row, d = 20,000": 10,
    "25×25 blur 512², FFT, stride 2": 0,
}
OVERRUN = 3  # targets, after which a run in little memory is given up: a pass would take hours
PEER_COLUMNS = 8  # each takes the same time, so a few tell


@dataclass(frozen=True)
class Outcome:
    result: adjfree.Result
    error_ratio: float
    seconds: float
    time_ratio: float
    peer_seconds: float


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def solve(case, function, b, level):
    return adjfree.solve(function, b, case.truth.shape, noise_level=level, rng=0, **case.options)


def error_ratio(case, x, b, level):
    """Against LSQR, whose iterates are those of CGLS, stopped at the noise level."""
    reference = lsqr(case.reference(), b.ravel(), atol=0, btol=level / np.linalg.norm(b))[0]
    return np.linalg.norm(x - case.truth) / np.linalg.norm(reference - case.truth.ravel())


def peer_seconds(reference):
    """PyLops' `tosparse`, which takes a column at a time, projected from a few of them."""
    d = reference.shape[1]
    columns = np.random.default_rng(0).choice(d, PEER_COLUMNS, replace=False)
    some = pylops.aslinearoperator(reference) @ pylops.Restriction(d, columns).H
    return timed(some.tosparse)[1] * d / PEER_COLUMNS


def measure(case):
    b, level = case.noisy_data()
    function, reference = Counted(case.forward), case.reference()
    result, seconds = timed(solve, case, function, b, level)
    assert function.calls == result.evaluations
    ratio = error_ratio(case, result.x, b, level)  # first, as it builds what the transpose needs
    with np.errstate(over="ignore"):  # in float32, its estimate of the condition overflows
        _, by_lsmr = timed(lsmr, reference, b.ravel(), atol=0, btol=level / np.linalg.norm(b))
    peer = peer_seconds(reference) + by_lsmr
    return Outcome(result, ratio, seconds, seconds / (function.seconds + by_lsmr), peer)


def structure(result):
    if result.model is None:
        return "none"
    return result.model.structure + ("" if result.model.exact else ", inexact")


def row(name, target, result):
    count = against(result.evaluations, target, digits=0) if result.converged else "**(miss)**"
    return [name, structure(result), count, f"{target:,}"]


def timed_row(name, target, outcome, error_target):
    return [
        *row(name, target, outcome.result),
        against(outcome.error_ratio, error_target),
        f"{outcome.seconds:.1f}",
        against(outcome.time_ratio, 5, digits=1),
        f"{float(f'{outcome.peer_seconds:.2g}'):,.0f}",
    ]


def memory_row(name):
    (make, target), allowed = ROWS[name], MEMORY[name] * 10**6
    case = make()
    b, level = case.noisy_data()
    options = {"noise_level": level, "memory": allowed, "max_evals": OVERRUN * target}
    result, used = peak(case.forward, b, case.truth.shape, **options)
    return [*row(name, target, result), MEMORY[name], against(used / allowed, 1.1)]


def refit_row(name):
    """The same operator with another gain for each output, or one gain for a convolution."""
    case, target = ROWS[name][0](), REFITS[name] + 12
    model = adjfree.learn(case.forward, case.truth.shape, rng=0)
    gains = np.random.default_rng(0).uniform(0.5, 2, model.b_shape if REFITS[name] else ())
    newer = model.refit(lambda x: gains * case.forward(x), rng=1)
    assert newer.exact
    return [name, model.evaluations, against(newer.evaluations, target, digits=0), target]


def parts_sentence():
    cases = boxes.blur(256, stride=2), boxes.bilinear_warp(), boxes.masked_fft()
    alone = [adjfree.learn(case.forward, (256, 256), rng=0).evaluations for case in cases]
    model = adjfree.learn(lambda x: tuple(case.forward(x) for case in cases), (256, 256), rng=0)
    assert model.exact
    return (
        "A function that returns a strided blur, a warp and a masked FFT of 256² as a tuple is "
        f"learned exactly in {model.evaluations} evaluations; each alone takes {alone[0]}, "
        f"{alone[1]} and {alone[2]}."
    )


def short_row(name, make, budget, is_told):
    """A run whose budget is far below a pass. Only one without the noise level has a target."""
    case = make()
    b, level = case.noisy_data()
    options = {"noise_level": level if is_told else None, "max_evals": budget, **case.options}
    result = adjfree.solve(case.forward, b, case.truth.shape, rng=0, **options)
    ratio = error_ratio(case, result.x, b, level)
    error = f"{ratio:.2f}" if make is pde_rows.wave else against(ratio, 3)
    return [name, "yes" if is_told else "no", f"{result.evaluations:,}", result.status, error]


def attempt_row(x_shape, m):
    """A normal matrix has no structure, so all beyond a pass is spent on looking and checking."""
    rng, d = np.random.default_rng(1), int(np.prod(x_shape))
    matrix, b = rng.standard_normal((m, d)), rng.standard_normal(m)
    auto, capture = (
        adjfree.solve(lambda x: matrix @ x.ravel(), b, x_shape, solver=solver, rng=0)
        for solver in ("auto", "capture")
    )
    assert auto.converged
    target, extra = min(40 + d // 20, 49), auto.evaluations - capture.evaluations
    return [f"{'×'.join(map(str, x_shape))} to {m:,}", against(extra, target, digits=0), target]


def report():
    outcomes = {name: measure(make()) for name, (make, _) in ROWS.items()}
    timed_rows = [timed_row(name, ROWS[name][1], each, 1.2) for name, each in outcomes.items()]
    further_rows = [
        timed_row(name, target, measure(make()), 1.25)
        for module in MODULES
        for name, (make, target) in module.ROWS.items()
    ]
    short_rows = [short_row(name, make, 300, False) for name, (make, _) in pde_rows.ROWS.items()]
    short_rows += [
        short_row("a wave 64², heard on a ring", pde_rows.wave, budget, is_told)
        for budget, is_told in ((300, False), (1500, True))
    ]
    small, large = (outcomes[name] for name in GROWTH)
    growth = (large.seconds / large.result.x.size) / (small.seconds / small.result.x.size)
    header = ["Operator", "Model", "Evaluations", "target"]
    times = ["Error ÷ CGLS's", "Seconds", "÷ reference", "PyLops, seconds"]
    attempts = [((150,), 200), ((1000,), 1500), ((32, 32), 1500), ((20, 20, 3), 1500)]
    return f"""Each operator is a plain function from SciPy or scikit-image, with 1% noise and
`noise_level`. The error's target is 1.2 times that of CGLS with the true transpose. The reference
for the time is the evaluations themselves plus SciPy's `lsmr` with the true transpose; the target
is 5. The last column is that `lsmr` after PyLops' `tosparse`, whose time is projected from
{PEER_COLUMNS} columns.

{table(header + times, timed_rows)}

From 256² to 1024², the warp's time per unknown grows by {growth:.2f}, where linear growth is 1.

Instruments and simulators, measured in the same way. Their error's target is 1.25.

{table(header + times, further_rows)}

With a budget far below a pass. The error's target is 3; the wave, which does not smooth, has none.

{table(["Operator", "`noise_level`", "Evaluations", "Status", "Error ÷ CGLS's"], short_rows)}

With `memory` stated, the peak by `tracemalloc`; the target is 1.1.

{table([*header, "`memory`, MB", "Peak ÷ `memory`"], map(memory_row, MEMORY))}

The evaluations of `learn`, and of `model.refit` on an operator with other numbers. The target is
12 more than the longest row has entries, and 12 for a convolution.

{table(["Operator", "`learn`", "`refit`", "target"], map(refit_row, REFITS))}

{parts_sentence()}

What `auto` spends beyond `capture` on a normal random matrix, which has no structure. The target
is 40 evaluations + 5% of a pass, and under 50.

{table(["Shape", "Evaluations", "target"], [attempt_row(*shapes) for shapes in attempts])}"""
