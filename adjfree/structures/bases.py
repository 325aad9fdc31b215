"""The transforms in which an operator may be sparse: the FFT, and the DCTs and DSTs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from adjfree.core.structure import BlackBox, Parameters
from adjfree.linalg.arrays import Array, lying_along, norm, real_type
from adjfree.structures.central_impulse import central_image, central_point, impulse_image

# Each kind of real transform: SciPy's name and type, and the ends of x that SciPy weighs down by
# √2 unless it is asked for an orthogonal matrix. Its other normalisations only scale rows.
# The order is that of the tests, and is stored in model files.
_REAL_KINDS = (
    ("dctn", 2, ()),
    ("dstn", 2, ()),
    ("dctn", 3, ()),
    ("dctn", 3, (0,)),
    ("dctn", 4, ()),
    ("dstn", 3, ()),
    ("dstn", 3, (-1,)),
    ("dstn", 4, ()),
    ("dctn", 1, ()),
    ("dctn", 1, (0, -1)),
    ("dstn", 1, ()),
)
_LEGIBLE = 0.25  # of the typical entry; a ratio to a smaller one, near a node, has fewer digits
_SLACK = 10  # tolerances, for a ratio of two legible entries


@dataclass(frozen=True)
class Basis:
    """A transform along `axes` of `grid`: the unitary FFT, or else that `real_kind`.

    Its products take flat vectors, or rows of them. SciPy's FFT is faster than NumPy's, but to
    import it takes time and memory, which is worth it only if the basis `is_of_a_model`.
    """

    grid: tuple[int, ...]
    axes: tuple[int, ...]
    real_kind: int | None = None
    is_of_a_model: bool = False

    @classmethod
    def from_parameters(cls, parameters: Parameters) -> Self:
        grid, axes = (tuple(parameters[name].tolist()) for name in ("grid", "axes"))
        kind = int(parameters["real_kind"]) if "real_kind" in parameters else None
        if not set(axes) <= set(range(len(grid))) or kind not in (None, *range(len(_REAL_KINDS))):
            raise ValueError(f"there is no such transform along the axes {axes} of {grid}")
        return cls(grid, axes, kind, is_of_a_model=True)

    @property
    def parameters(self) -> Parameters:
        kind = {} if self.real_kind is None else {"real_kind": np.array(self.real_kind)}
        return {"grid": np.array(self.grid), "axes": np.array(self.axes), **kind}

    def forward(self, x: Array) -> Array:
        return self._transform("", self._with_ends(x, 1 / math.sqrt(2)))

    def adjoint(self, spectrum: Array) -> Array:
        return self._with_ends(self._transform("i", spectrum), 1 / math.sqrt(2))

    def inverse(self, spectrum: Array) -> Array:
        return self._with_ends(self._transform("i", spectrum), math.sqrt(2))

    def _transform(self, prefix: str, array: Array) -> Array:
        name, options = "fftn", {}
        if self.real_kind is not None:
            name, options["type"], _ = _REAL_KINDS[self.real_kind]
        axes, grids = [axis + 1 for axis in self.axes], array.reshape(-1, *self.grid)
        library = np.fft if self.real_kind is None and not self.is_of_a_model else scipy.fft
        result = getattr(library, prefix + name)(grids, axes=axes, norm="ortho", **options)
        return np.asarray(result.reshape(array.shape))

    def _with_ends(self, array: Array, factor: float) -> Array:
        if self.real_kind is None or not (ends := list(_REAL_KINDS[self.real_kind][2])):
            return array
        grids = array.reshape(-1, *self.grid)
        for axis in self.axes:
            factors = np.ones(self.grid[axis], real_type(array.dtype))
            factors[ends] = factor
            grids = grids * lying_along(axis, factors, len(self.grid))
        return grids.reshape(array.shape)


def real_bases(
    box: BlackBox, grids: list[tuple[tuple[int, ...], tuple[int, ...]]]
) -> Iterator[Basis]:
    """The DCTs and DSTs, on these grids and axes, that have the frequencies of the rows of A.

    A row that is a sinusoid of the frequency ω has a(j − 1) + a(j + 1) = 2 cos ω · a(j), whatever
    its weight and its phase. So two images give each row's frequency along the last of the axes.
    """
    grid, axes = grids[0]
    centre, stride = central_point(grid), math.prod(grid[axes[-1] + 1 :])
    if not stride <= centre < box.d - stride:
        return
    base, sides = central_image(box, grid), impulse_image(box, centre - stride, centre + stride)
    typical = norm(base) / math.sqrt(np.count_nonzero(base) or 1)
    legible, slack = np.abs(base) > _LEGIBLE * typical, _SLACK * box.tolerance
    cosines = sides[legible] / (2 * base[legible])
    if not legible.any() or np.ptp(cosines.real) <= _SLACK * slack:  # smooth rows all give 1
        return
    frequencies = np.arccos(cosines.real.astype(float).clip(-1, 1))
    for grid, axes in grids:
        for kind in range(len(_REAL_KINDS)):
            spacing, offset = _frequencies(kind, grid[axes[-1]])
            nearest = (np.rint(frequencies / spacing - offset) + offset) * spacing
            if np.abs(cosines - np.cos(nearest)).max() <= slack:
                yield Basis(grid, axes, kind)


def _frequencies(kind: int, length: int) -> tuple[float, float]:
    """Those of this kind are (k + offset) · spacing, for whole k."""
    name, number, _ = _REAL_KINDS[kind]
    if number == 1:
        return math.pi / (length - 1 if name == "dctn" else length + 1), 0.0
    return math.pi / length, 0.0 if number == 2 else 0.5
