"""Shift-invariant operators: a kernel, with strides, crops, masks and channels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters
from adjfree.linalg.arrays import Array, norm
from adjfree.structures.composite.part import prefixed, under
from adjfree.structures.convolution import listed
from adjfree.structures.convolution.edges import Scored, best_edges, with_edges
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.grid import INTERIOR, FilterLayout
from adjfree.structures.convolution.impulses import Reader, ReadingPlan
from adjfree.structures.convolution.integrals import Integrated
from adjfree.structures.convolution.power_sums import column_norms
from adjfree.structures.convolution.shifts import ShiftTest, may_be_grid
from adjfree.structures.convolution.stencils import as_matrix
from adjfree.structures.entries import HeldAsEntries, pack
from adjfree.structures.folding import folded
from adjfree.structures.views import View

Pair = tuple[Array, Array]

_NO_GAPS = 0.99  # of the rows; a list with gaps moves like a grid between them
_VECTORS = 7  # of the length d + m: the stored pairs, the mask and the evaluation under way
_STENCIL = "stencil"  # the prefix of a filter that is kept beside its matrix, for a refit
_TABLES = 4  # arrays of the size of the kernel: itself, its indices and its trimming


@dataclass(frozen=True)
class Convolution(HeldAsEntries):
    """A convolution along any axes of x, with a kernel of any size, between any channels.

    It may be cropped, strided, upsampled and masked. The model is exact if x goes on beyond its
    ends by zeros or as SciPy's wrap, reflect, mirror or nearest; else it is right in the interior.
    A kernel of a few taps is held as a sparse matrix.
    """

    needs_aligned_axes = True

    def forecast(self, box: BlackBox) -> Forecast | None:
        if (vectors := _vector_bytes(box)) > box.memory:
            return Forecast(0, vectors)  # not even the test fits
        if (study := _recognise(folded(box))) is None:
            return None
        box.notes["convolution"] = study
        return study.forecast()

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        study = box.notes.pop("convolution")
        parameters, is_complete = study.attempt()
        if not is_complete:
            yield Fit(parameters, study.change_plan())
            parameters, _ = study.attempt()
        del study  # the measuring of the model needs its memory
        yield Fit(parameters)

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        stored = parameters if "kernel" in parameters else under(_STENCIL, parameters)
        if not stored:  # a stencil from a release that kept only its entries
            return
        earlier = Filter.from_parameters(stored)
        if _vector_bytes(box) + earlier.peak_bytes > box.memory:
            raise MemoryError
        view = View(box, earlier.layout.x_shape, box.b_shape)
        reader = Reader(view, earlier.layout, earlier.kernel.shape[2:])
        *_, interior = reader.read(reader.again())
        edges = tuple(axis.edge for axis in earlier.layout.axes)
        yield Fit(_parameters(box, with_edges(interior, edges)))

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        if "kernel" not in parameters:
            return super().operator(parameters, x_shape, b_shape)
        model = Filter.from_parameters(parameters)
        quick = Integrated(model)
        return LinearOperator(model.shape, quick.matvec, quick.rmatvec, dtype=model.kernel.dtype)

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Any:
        if "kernel" not in parameters:
            return super().column_norms(parameters, x_shape, b_shape)
        return column_norms(Filter.from_parameters(parameters))

    def matrix(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Any:
        return None if "kernel" in parameters else super().matrix(parameters, x_shape, b_shape)


def _recognise(box: BlackBox) -> "_Study | None":
    may_be_list = listed.may_be_list(box)
    if may_be_grid(box):
        test = ShiftTest(box)
        if layout := test.layout(_NO_GAPS if may_be_list else INTERIOR):
            return _Study(box, layout, inner=(test.probe.ravel(), test.image.ravel()))
    if may_be_list and (layout := listed.locate(box)):
        return _Study(box, layout, inner=None)
    return None


class _Study:
    """The learning of one operator.

    `inner` is a vector that is zero near the edges, and its image; None if b is a list of samples.
    """

    def __init__(self, box: BlackBox, layout: FilterLayout, inner: Pair | None) -> None:
        self._box, self._inner, self._pairs = box, inner, [box.sample]
        if inner is None or not box.sample[1].all():
            # One image may have a zero, or two equal entries, by chance.
            vector = box.rng.standard_normal(box.d, box.sample[0].dtype)
            self._pairs.append((vector, box.evaluate(vector[None])[0]))
        if (masked := np.all([image == 0 for _, image in self._pairs], axis=0)).any():
            picks = np.arange(box.m) if layout.picks is None else layout.picks
            layout = replace(layout, picks=np.where(masked, -1, picks))
        self._reader = reader = Reader(box, layout)
        is_one_sided = inner is not None and any(near != far for near, far in reader.reaches)
        ways = [reader.from_middle, reader.from_corners]
        first, self._other_plan = ways[::-1] if is_one_sided else ways
        self._plan = first()

    def forecast(self) -> Forecast:
        layout, plan = self._reader.layout, self._plan
        taps = layout.outputs * layout.inputs * math.prod(map(len, plan.offsets))
        memory = _TABLES * taps * self._box.image_type.itemsize + _vector_bytes(self._box)
        return Forecast(layout.inputs * sum(map(len, plan.groups)), memory)

    def attempt(self) -> tuple[Parameters, bool]:
        """A model, and whether no tap is missing: it is right, at least away from the edges."""
        (error, model), tolerance = self._carry_out(self._plan), self._box.tolerance
        if error > tolerance and self._inner is not None:
            error = self._error(model, self._inner)
        return _parameters(self._box, model), error <= tolerance or self._inner is None

    def change_plan(self) -> Forecast:
        self._plan = self._other_plan()
        return self.forecast()

    def _carry_out(self, plan: ReadingPlan) -> Scored:
        for count, interior in enumerate(self._reader.read(plan), start=1):
            if count == len(plan.groups):
                return best_edges(interior, self._judge, self._box.tolerance)
            if (scored := self._judge(interior))[0] <= self._box.tolerance:
                break
        return scored

    def _judge(self, model: Filter) -> Scored:
        self._box.pause()
        if self._inner is None:
            model = listed.complete(self._box, model, self._pairs)
        return self._error(model, self._pairs[0]), model

    def _error(self, model: Filter, pair: Pair) -> float:
        # A copy, whose spectra go with it while the next guess is tried.
        products, (vector, image) = Integrated(Filter(model.layout, model.kernel)), pair
        if products.rest.peak_bytes + _vector_bytes(self._box) > self._box.memory:
            raise MemoryError
        return norm(image - products.matvec(vector)) / norm(image)


def _parameters(box: BlackBox, model: Filter) -> Parameters:
    if (matrix := as_matrix(model, box.memory - _vector_bytes(box))) is None:
        return model.parameters
    return pack(matrix) | prefixed(_STENCIL, model.parameters)


def _vector_bytes(box: BlackBox) -> int:
    return _VECTORS * (box.d + box.m) * box.image_type.itemsize
