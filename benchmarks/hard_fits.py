"""Generated least-squares problems in awkward units, and the best residual of each."""

from typing import NamedTuple

import numpy as np

KINDS = ("columns", "rows", "rows and columns", "parallel", "polynomial", "dependent")
DTYPES = ("float64", "float32", "complex128", "complex64")
DECADES = 12


class Fit(NamedTuple):
    kind: str
    matrix: np.ndarray
    b: np.ndarray


def generate(seed, kind=None, dtype=None):
    """Up to 120 × 40, a quarter of them wide or square, with no noise or with up to 100%."""
    rng = np.random.default_rng(seed)
    kind = kind or KINDS[rng.integers(len(KINDS))]
    dtype = np.dtype(dtype or rng.choice(DTYPES, p=[0.5, 0.3, 0.1, 0.1]))
    d = int(rng.integers(2, 13 if kind == "polynomial" else 41))
    m = int(rng.integers(1, d + 1) if rng.random() < 0.25 else rng.integers(d + 1, 121))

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
    if "rows" in kind:
        matrix = matrix * units(m, 1)
    if "columns" in kind or (kind in ("parallel", "dependent") and rng.random() < 0.5):
        matrix = matrix * units(d)
    b = matrix @ (normal(d) / np.linalg.norm(matrix, axis=0))
    b = b + rng.choice([0, 1e-4, 1e-2, 1]) * np.linalg.norm(b) / np.sqrt(m) * normal(m)
    return Fit(kind, matrix.astype(dtype), b.astype(dtype))


def reference(matrix, b):
    """The residual norm of a dense SVD solve, in double, on columns scaled to norm 1.

    The rank is NumPy's for the matrix's type. Second comes the rounding of A x in that type.
    """
    eps = float(np.finfo(matrix.dtype).eps)
    exact = matrix.astype(np.promote_types(matrix.dtype, float))
    norms = np.linalg.norm(exact, axis=0)
    scaled = exact / np.where(norms > 0, norms, 1)
    y = np.linalg.lstsq(scaled, b, rcond=eps * max(10, *matrix.shape))[0]
    return np.linalg.norm(scaled @ y - b), eps * np.linalg.norm(y)


def allowed_residual(matrix, b):
    """1% above the reference, plus 20 roundings, which matter where the fit is exact."""
    best, rounding = reference(matrix, b)
    return 1.01 * best + 20 * rounding


def residual_norm(matrix, b, x):
    """As a user would compute it, but for a norm that cannot overflow in single precision."""
    return np.linalg.norm((b - matrix @ x).astype(complex))
