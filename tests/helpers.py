"""What the library's tests share."""

import numpy as np

import adjfree

SOLVERS = ["auto", "probe", "capture", "guided", "rd", "sgdas", "landweber", "tfqmr", "cgs"]
LEAST_SQUARES_SOLVERS = SOLVERS[:-2]


class Counted:
    """A matrix as a plain function that counts its calls."""

    def __init__(self, matrix):
        self.matrix, self.calls = matrix, 0

    def __call__(self, x):
        self.calls += 1
        return self.matrix @ x


def solve_calling(function, matrix, b, solver, **options):
    """Solve through `function`; `matrix` only gives Landweber its adjoint and guided its guide."""
    matrix = np.asarray(matrix)
    options.setdefault("rng", 0)

    def transpose(y):
        return matrix.conj().T @ np.ravel(y)

    if solver == "guided":
        options.setdefault("guide", transpose)
    if solver == "landweber":
        function = adjfree.FunctionOperator(function, matrix.shape[1], adjoint=transpose)
    return adjfree.solve(function, b, x_shape=matrix.shape[1], solver=solver, **options)


def solve_black_box(matrix, b, solver, **options):
    """Solve with the matrix hidden in a function, and check the count of evaluations."""
    function = Counted(matrix)
    result = solve_calling(function, matrix, b, solver, **options)
    assert result.evaluations == function.calls or "Resumed" in result.message
    return result


def with_spectrum(values, m, d, seed=0, dtype=float):
    """An m × d matrix with these singular values and random singular vectors."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(normal(rng, (n, len(values)), dtype))[0] for n in (m, d))
    return ((left * values) @ right.conj().T).astype(dtype)


def normal(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def relative_error(x, reference):
    return np.linalg.norm(np.ravel(x) - np.ravel(reference)) / np.linalg.norm(reference)
