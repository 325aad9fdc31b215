"""Complex vectors and matrices as real ones of twice the size.

The two parts lie along a new axis. As the last axis, they alternate as they do in memory. As the
first, all the real parts come before all the imaginary ones.
"""

from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.linalg.arrays import Array, real_type

Axis = Literal[0, -1]


def split(values: Any, axis: Axis = -1) -> Array:
    """A real array with one more axis, of length 2."""
    values = np.asarray(values)
    return np.stack([values.real, values.imag], axis)


def joined(parts: Array, axis: Axis = -1) -> Array:
    """The complex numbers whose parts lie along this axis, as two halves or in turn."""
    if axis == 0:
        real, imaginary = np.split(parts, 2)
        return np.asarray(real + 1j * imaginary)
    parts = np.ascontiguousarray(parts, real_type(parts.dtype))
    return parts.view(np.result_type(parts.dtype, np.complex64))


def real_form(matrix: Any, *, complex_unknowns: bool, axis: Axis = -1) -> Any:
    """The real map from x, which is `split` if it is complex, to the `split` image."""
    if isinstance(matrix, LinearOperator):
        return _real_operator(matrix, complex_unknowns, axis)
    if isinstance(matrix, np.ndarray) and not complex_unknowns and axis == -1:
        columns = np.ascontiguousarray(matrix.T, np.result_type(matrix.dtype, np.complex64))
        return columns.view(real_type(columns.dtype)).T  # no copy of captured columns
    kron = sparse.kron if sparse.issparse(matrix) else np.kron
    one, i = np.array([[[1, 0], [0, 1]], [[0, -1], [1, 0]]], np.int8)[..., : 1 + complex_unknowns]
    terms = (one, matrix.real), (i, matrix.imag)
    whole: Any = sum(kron(*(term if axis == 0 else term[::-1])) for term in terms)
    if sparse.issparse(whole):
        whole = sparse.csr_array(whole)
        whole.eliminate_zeros()
    return whole


def complex_rows(matrix: Any) -> Any:
    """The inverse of `real_form` for real unknowns and the last axis."""
    if isinstance(matrix, np.ndarray):
        return joined(matrix.T).T
    return (matrix[0::2] + 1j * matrix[1::2]).astype(np.result_type(matrix.dtype, np.complex64))


def _real_operator(matrix: LinearOperator, complex_unknowns: bool, axis: Axis) -> LinearOperator:
    def to_real(columns: Array) -> Array:
        return split(columns.T, -1).reshape(*columns.shape[1:], -1).T if axis else _halves(columns)

    def to_complex(columns: Array) -> Array:
        return joined(columns.T).T if axis else joined(columns, 0)

    def apply(x: Array) -> Array:
        return to_real(matrix @ (to_complex(x) if complex_unknowns else x))

    def adjoint(y: Array) -> Array:
        pulled: Array = matrix.H @ to_complex(y)
        return to_real(pulled) if complex_unknowns else pulled.real

    rows, columns = matrix.shape
    shape = 2 * rows, (1 + complex_unknowns) * columns
    return LinearOperator(shape, apply, adjoint, rmatmat=adjoint, dtype=real_type(matrix.dtype))


def _halves(columns: Array) -> Array:
    return split(columns, 0).reshape(-1, *columns.shape[1:])
