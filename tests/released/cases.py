"""The seeded runs and the interrupted runs that are pinned, in public names only.

The data are small integers: a checkpoint holds a hash of b, which must not depend on rounding.
"""

import signal
from dataclasses import dataclass, field

import numpy as np

import adjfree
from tests.released.release import FIRST

M, D = 60, 40
_rng = np.random.default_rng(9)
DENSE = _rng.integers(-9, 10, (M, D)).astype(float)
B = _rng.integers(-9, 10, M).astype(float)
SPARSE = 3 * np.eye(M, D) + np.eye(M, D, -1) - np.eye(M, D, -20)
TALL = _rng.integers(-9, 10, (M, 12)).astype(float)
ROUGH = DENSE + _rng.integers(-1, 2, (M, D))
# Bytes. Each makes a pass go in several batches, so that it can be cut in the middle.
TIGHT = 24 * (M + D) * 8  # too few for the columns of DENSE
ENOUGH = 56 * (M + D) * 8
LEAN = 16 * (M + 12) * 8  # for TALL

SAMPLERS = [
    "normal",
    "spherical",
    "rademacher",
    "coordinate",
    "weighted",
    "gradient",
    "guided",
    "probed",
]
SEEDED = [
    f"{solver}-{sampler}-{form}"
    for solver in ("rd", "sgdas")
    for sampler in SAMPLERS
    for form in ("matrix", "function", "complex")
]


def iterates(name):
    """x after 1, 5 and 70 iterations, as real numbers; None if the combination is refused."""
    solver, sampler, form = name.split("-")
    matrix, b = DENSE[:9, :6], B[:9]
    if form == "complex":
        matrix, b = matrix + 1j * DENSE[9:18, :6], b + 1j * B[9:18]
    A = matrix if form == "matrix" else matrix.__matmul__
    options = {"solver": solver, "sampler": sampler, "rng": 3, "rtol": 0, "gtol": 0}
    if sampler == "gradient" and form != "matrix":
        A = adjfree.FunctionOperator(A, 6, adjoint=matrix.conj().T.__matmul__)
    if sampler == "guided":
        options["guide"] = (matrix.conj().T + 1).__matmul__
    try:
        found = [adjfree.solve(A, b, 6, maxiter=count, **options).x for count in (1, 5, 70)]
    except adjfree.InputError:
        return None
    return np.array(found).view(float).tolist()


class Spy:
    """A matrix as a function that notes its calls, and presses Ctrl-C at one of them."""

    def __init__(self, matrix, interrupt_at=None):
        self.matrix, self.interrupt_at = matrix, interrupt_at
        self.calls, self.columns = 0, []

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.interrupt_at:
            signal.raise_signal(signal.SIGINT)
        if np.count_nonzero(x) == 1:
            self.columns.append(int(np.flatnonzero(x)[0]))
        return self.matrix @ x


@dataclass
class Cut:
    """A run that ends early in `stage`: by Ctrl-C `at` an evaluation, or through `first`."""

    stage: str
    matrix: np.ndarray
    at: int | None = None
    options: dict = field(default_factory=dict)
    first: dict = field(default_factory=dict)
    form: str = "function"
    b: np.ndarray = field(default_factory=B.copy)

    def solve(self, spy, **options):
        d = self.matrix.shape[1]
        A = {
            "matrix": self.matrix,
            "function": spy,
            "adjoint": adjfree.FunctionOperator(spy, d, adjoint=self.matrix.T.__matmul__),
        }[self.form]
        return adjfree.solve(A, self.b, d, rng=0, **self.options, **options)


def interrupt(progress):
    signal.raise_signal(signal.SIGINT)


CUTS = {
    "direct": Cut("direct", DENSE, first={"callback": interrupt}, form="matrix"),
    "cgls": Cut("cgls", DENSE, 20, form="adjoint"),
    "guided": Cut("guided", DENSE, 14, {"guide": ROUGH.T.__matmul__}),
    "capture-dense": Cut("capture", DENSE, 35, {"memory": ENOUGH}),
    "capture-sparse": Cut("capture", SPARSE, 35, {"memory": TIGHT}),
    "capture-after-guided": Cut(
        "capture", DENSE, 50, {"guide": np.eye(D, M).__matmul__, "memory": ENOUGH}
    ),
    "probe-after-handover": Cut("probe", DENSE, 30, {"memory": TIGHT}),
    "probe-mid-pass": Cut("probe", DENSE, 115, {"memory": TIGHT}),
    "rd": Cut("rd", DENSE, first={"max_evals": 35}),
    "certifying-pass": Cut("rd", TALL, 338, {"solver": "rd", "memory": LEAN}),
    "norm-estimate": Cut("sgdas", TALL, 22, {"solver": "sgdas", "memory": LEAN}),
    "weighted-pass": Cut("rd", TALL, 12, {"solver": "rd", "sampler": "weighted", "memory": LEAN}),
    "guided-solver": Cut("guided", DENSE, 25, {"solver": "guided", "guide": DENSE.T.__matmul__}),
}


def cuts_of(commit):
    """After the first release, a direct solve has ended before it can be interrupted."""
    return {name: cut for name, cut in CUTS.items() if commit == FIRST or name != "direct"}
