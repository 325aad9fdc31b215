"""The L of `smooth` and `tv` on a grid, applied by slices: quicker than entries, and no copy."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.linalg.arrays import Array, lying_along
from adjfree.linalg.matrix import Matrix


class GridDifferences(Matrix):
    """x[i + 1] − x[i] along each of the `axes`, with a row of zeros for the last point."""

    def __init__(self, grid: tuple[int, ...], axes: list[int], pause: Callable[[], object]) -> None:
        self._grid, self._axes, d = grid, axes, math.prod(grid)
        folds = [(math.prod(grid[:axis]), grid[axis], -1) for axis in axes]

        def forward(x: Array) -> Array:
            images = np.empty((len(folds), x.size))
            for image, fold in zip(images, folds, strict=True):
                _differences(x.reshape(fold), image.reshape(fold))
            return images.reshape(-1, *x.shape[1:])

        def backward(y: Array) -> Array:
            pulled = np.zeros((d, *y.shape[1:]))
            for part, fold in zip(y.reshape(len(folds), -1), folds, strict=True):
                _add_adjoint(part.reshape(fold), pulled.reshape(fold))
            return pulled

        shape = len(axes) * d, d
        source = LinearOperator(shape, forward, backward, forward, float, backward)
        squares = self._summed(lambda n: np.r_[1, np.full(n - 2, 2), 1])
        super().__init__(source, column_norms=np.sqrt(squares).ravel(), pause=pause)

    @property
    def eigenvalues(self) -> Array:
        """Those of LᵀL, whose eigenvectors are the cosines of the grid."""
        return self._summed(lambda n: 2 - 2 * np.cos(np.pi * np.arange(n) / n))

    def _summed(self, along_one_axis: Callable[[int], Array]) -> Array:
        total = np.zeros(self._grid)
        for axis in self._axes:
            total += lying_along(axis, along_one_axis(self._grid[axis]), total.ndim)
        return total


def difference_axes(operators: Sequence[Any], shape: tuple[int, ...]) -> list[int] | None:
    """The axis along which each operator takes differences, or None if one does something else.

    Two matrices that agree on a random vector are equal, and both sides round alike.
    """
    d = math.prod(shape)
    if not all(sparse.issparse(each) and each.shape == (d, d) for each in operators):
        return None
    x = np.random.default_rng(0).standard_normal(shape)

    def takes_differences(operator: Any, axis: int) -> bool:
        expected = np.diff(x, axis=axis, append=x.take([-1], axis))
        return shape[axis] > 1 and np.array_equal(operator @ x.ravel(), expected.ravel())

    every = range(len(shape))
    axes = [next((at for at in every if takes_differences(each, at)), -1) for each in operators]
    return None if -1 in axes else axes


def _differences(x: Array, out: Array) -> None:
    """Along the middle of three axes. One long slice is quicker than one for each line."""
    stride, flat = x.shape[2], x.ravel()
    np.subtract(flat[stride:], flat[:-stride], out=out.ravel()[:-stride])
    out[:, -1] = 0


def _add_adjoint(y: Array, out: Array) -> None:
    stride, flat = y.shape[2], out.ravel()
    flat -= y.ravel()
    flat[stride:] += y.ravel()[:-stride]
    if (last := y[:, -1]).any():  # these rows are zero, so the long slices have taken too much
        out[:, -1] += last
        out[1:, 0] -= last[:-1]
