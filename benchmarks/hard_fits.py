"""Generated least-squares problems in awkward units, and a dense solve to judge each by."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

KINDS = ("columns", "rows", "rows and columns", "parallel", "polynomial", "dependent")
DTYPES = ("float64", "float32", "complex128", "complex64")
DECADES = 12
PAIR = "one parallel pair"  # a further kind, which only its name selects
ROUNDINGS = 20  # of A x, by which a residual may exceed the least


class Fit(NamedTuple):
    kind: str
    matrix: np.ndarray
    b: np.ndarray


def generate(seed, kind=None, dtype=None, unknowns=(2, 40)):
    """A quarter of them are wide or square. They have no noise, or up to 100%.

    d lies within `unknowns`, but a polynomial has at most 12; m is at most thrice the upper end.
    """
    rng = np.random.default_rng(seed)
    kind = kind or KINDS[rng.integers(len(KINDS))]
    dtype = np.dtype(dtype or rng.choice(DTYPES, p=[0.5, 0.3, 0.1, 0.1]))
    fewest, most = (2, 12) if kind == "polynomial" else unknowns
    d, rows = int(rng.integers(fewest, most + 1)), 3 * unknowns[1]
    m = int(rng.integers(1, d + 1) if rng.random() < 0.25 else rng.integers(d + 1, rows + 1))

    def normal(*shape):
        values = rng.standard_normal(shape)
        return values + 1j * rng.standard_normal(shape) if dtype.kind == "c" else values

    def units(*shape):
        return 10 ** rng.uniform(-DECADES / 2, DECADES / 2, shape)

    matrix = normal(m, d)
    if kind == "parallel":
        matrix = normal(m, 1) + 10 ** -rng.uniform(1, np.finfo(dtype).precision - 1) * matrix
    elif kind == "polynomial":
        points = rng.choice([0, 1, 20]) + 10 ** rng.uniform(-1, 1) * rng.random(m)
        matrix = np.vander(points, d)
    elif kind == "dependent":
        rank = int(rng.integers(1, d))
        matrix = matrix[:, :rank] @ normal(rank, d)
    elif kind == PAIR:
        hidden = matrix[:, 1].copy()  # only the difference of the pair can fit it
        matrix[:, 1] = matrix[:, 0] + 10 ** -rng.uniform(1, np.finfo(dtype).precision - 1) * hidden
    if "rows" in kind:
        matrix = matrix * units(m, 1)
    if "columns" in kind or (kind in ("parallel", "dependent") and rng.random() < 0.5):
        matrix = matrix * units(d)
    b = matrix @ (normal(d) / np.linalg.norm(matrix, axis=0))
    b = b + rng.choice([0, 1e-4, 1e-2, 1]) * np.linalg.norm(b) / np.sqrt(m) * normal(m)
    if kind == PAIR:
        b = b + hidden / np.linalg.norm(hidden)
    return Fit(kind, matrix.astype(dtype), b.astype(dtype))


def uneven_weights(rng, b):
    """A few heavy rows, half of them heavy, or all spread out; by up to half of b's digits."""
    heaviest = 10 ** rng.uniform(1, (np.finfo(b.dtype).precision + 1) / 2)
    shares = [rng.permutation(len(b)) < rng.integers(1, 4), rng.random(len(b)) < 0.5]
    return heaviest ** [*shares, rng.random(len(b))][rng.integers(3)].astype(float)


def some_bounds(rng, matrix):
    """x ≥ 0, a box that holds about half of the unknowns, or one that is far too wide to."""
    reach = rng.choice([0, 0.7, 1e12]) / np.linalg.norm(matrix.astype(float), axis=0)
    return (-reach, reach) if reach.any() else (reach, reach + np.inf)


def dense_solve(matrix, b, bounds=None):
    """x by an SVD or by bounded-variable least squares, in double, on columns scaled to norm 1.

    The rank is NumPy's for the matrix's type. With bounds, damping of that size stands for it.
    """
    cutoff = float(np.finfo(matrix.dtype).eps) * max(10, *matrix.shape)
    exact = matrix.astype(np.promote_types(matrix.dtype, float))
    norms = np.linalg.norm(exact, axis=0)
    norms[norms == 0] = 1
    if bounds is None:
        return np.linalg.lstsq(exact / norms, b, rcond=cutoff)[0] / norms
    size = np.linalg.norm(b.astype(float))
    damped = np.vstack([exact / norms, cutoff * np.eye(len(norms))])
    box = [side * norms / size for side in bounds]
    found = optimize.lsq_linear(damped, np.pad(b / size, (0, len(norms))), box, "bvls", tol=1e-15)
    return np.clip(found.x * size / norms, *bounds)


def is_best_fit(matrix, b, x, bounds=None):
    """Whether x fits within 1% of a dense solve, or as well as rounding and the default rtol ask.

    The second is met by a few large rows alone, so it must then hold for rows of one size too.
    """
    eps = float(np.finfo(matrix.dtype).eps)
    rtol = max(1e-6, 100 * eps)  # the default, for errors of up to 10 roundings
    best = dense_solve(matrix, b, bounds)
    matrix, b = matrix.astype(complex), b.astype(complex)

    def is_within(rows, share, tolerance):
        mine, least = (np.linalg.norm(rows * (b - matrix @ each)) for each in (x, best))
        rounding = eps * np.linalg.norm(rows[:, None] * matrix * best)
        return mine <= max(
            share * least + ROUNDINGS * rounding, tolerance * np.linalg.norm(rows * b)
        )

    if np.linalg.norm(b - matrix @ x) <= 1.01 * np.linalg.norm(b - matrix @ best):
        return True
    sizes = np.linalg.norm(matrix, axis=1)
    return is_within(np.ones(len(b)), 1.01, rtol) and is_within(1 / sizes, 2, 100 * rtol)


def reference(matrix, b):
    """The residual norm of `dense_solve`, and the rounding of its A x in the matrix's type."""
    x = dense_solve(matrix, b)
    return np.linalg.norm(matrix @ x - b), np.finfo(matrix.dtype).eps * np.linalg.norm(matrix * x)


def allowed_residual(matrix, b):
    """1% above the reference, plus 20 roundings, which matter where the fit is exact."""
    best, rounding = reference(matrix, b)
    return 1.01 * best + ROUNDINGS * rounding


def residual_norm(matrix, b, x):
    """As a user would compute it, but for a norm that cannot overflow in single precision."""
    return np.linalg.norm((b - matrix @ x).astype(complex))
