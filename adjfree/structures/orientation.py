"""Outputs whose axes are transposed or flipped against those of x.

If the sample is multiplied by a ramp, each output is multiplied by about the ramp's value at the
place that the output sees. The slope of that factor across b shows where each axis of x has gone.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters, Structure
from adjfree.linalg.arrays import Array, divided, lying_along, norm
from adjfree.structures.composite import Composite, Fitted, Part, Rearranged
from adjfree.structures.convolution.grid import long_axes
from adjfree.structures.folding import in_proportion
from adjfree.structures.views import Orientation, View

_EXPLAINED = 0.25  # of the factor's variance; where b has no order, a slope explains about 1/m


@dataclass(frozen=True)
class Realigned(Composite):
    """The structure of this `name`, learned on an image that is turned back to the axes of x."""

    name: str
    structure: Structure
    orientation: Orientation

    def forecast(self, box: BlackBox) -> Forecast | None:
        return self.structure.forecast(_TurnedBack(box, self.orientation))

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        return self._turned(box, self.structure.learn(_TurnedBack(box, self.orientation)))

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        (inner,) = Part.from_parameters(parameters).parts
        assert isinstance(inner, Fitted)
        view = _TurnedBack(box, self.orientation)
        return self._turned(box, self.structure.refit(view, inner.arrays))

    def _turned(self, box: BlackBox, fits: Iterator[Fit]) -> Iterator[Fit]:
        shapes = box.x_shape, self.orientation.shape
        for fit in fits:
            inner = Fitted(self.name, fit.parameters, *shapes, box.image_type)
            yield replace(fit, parameters=Rearranged(inner, self.orientation).parameters)


def aligned(name: str, structure: Structure, box: BlackBox) -> Structure:
    """The structure, or a `Realigned` one if it needs that on this box."""
    if not structure.needs_aligned_axes:
        return structure
    if "orientation" not in box.notes:
        box.notes["orientation"] = find_orientation(box)
    orientation = box.notes["orientation"]
    return structure if orientation is None else Realigned(name, structure, orientation)


def as_stored(name: str, structure: Structure, parameters: Parameters) -> Structure:
    """The structure, or the `Realigned` one that has made these parameters."""
    if not (structure.needs_aligned_axes and Rearranged.is_root_of(parameters)):
        return structure
    part = Part.from_parameters(parameters)
    assert isinstance(part, Rearranged)
    return Realigned(name, structure, part.orientation)


def find_orientation(box: BlackBox) -> Orientation | None:
    """None if b follows the axes of x, or none at all. That takes one evaluation to tell."""
    x_axes, b_shapes = long_axes(box.x_shape), _shapes_of_b(box)
    if not x_axes or not b_shapes or box.geometry.points is not None or not box.sample[1].any():
        return None
    ramps = [
        lying_along(at, np.linspace(-1, 1, box.x_shape[at]), len(box.x_shape)) for at in x_axes
    ]
    # In the sum, each axis has a quarter of the slope of the one before it.
    summed = _ramped_image(box, reduce(lambda rest, ramp: ramp + rest / 4, reversed(ramps)))
    fits = {shape: _slopes(box, summed, shape) for shape in b_shapes}
    b_shape = max(fits, key=lambda shape: fits[shape][1])
    slopes, explained = fits[b_shape]
    clear = slopes[np.abs(slopes) > np.abs(slopes).max() / 4 ** len(ramps)]
    if explained < _EXPLAINED or (np.diff(clear, append=0) < 0).all():
        return None

    # A crop changes the slopes too, so each axis is asked on its own.
    images = [summed] if len(ramps) == 1 else (_ramped_image(box, ramp) for ramp in ramps)
    targets, flipped = [], []
    for image in images:
        slopes, explained = _slopes(box, image, b_shape)
        if explained >= _EXPLAINED and (target := int(np.abs(slopes).argmax())) not in targets:
            targets.append(target)
            flipped += [target] * bool(slopes[target] < 0)
    order = np.arange(len(b_shape))  # the axis of b for each axis of the aligned image
    order[sorted(targets)] = targets
    if not flipped and targets == sorted(targets):
        return None
    inverse = np.argsort(order)
    shape = tuple(b_shape[at] for at in order)
    return Orientation(shape, tuple(inverse.tolist()), tuple(inverse[flipped].tolist()))


def _shapes_of_b(box: BlackBox) -> list[tuple[int, ...]]:
    """A flat b may be an image whose sides are like those of x, in any order."""
    if len(box.b_shape) > 1 or len(box.x_shape) == 1:
        return [box.b_shape] if long_axes(box.b_shape) else []
    sides = [box.x_shape[at] for at in long_axes(box.x_shape)]
    if math.prod(sides) != box.d:
        return []
    shapes = (in_proportion(box.m, like) for like in itertools.permutations(sides))
    return [shape for shape in dict.fromkeys(shapes) if len(shape) > 1]


def _ramped_image(box: BlackBox, ramp: Array) -> Array:
    vector = box.sample[0].reshape(box.x_shape) * np.asarray(ramp, box.sample[0].dtype)
    return np.asarray(box.evaluate(vector.reshape(1, -1))[0])


def _slopes(box: BlackBox, ramped: Array, b_shape: tuple[int, ...]) -> tuple[Array, float]:
    """The least-squares fit of ramped ≈ (c + Σ slope · coordinate) · sample's image.

    Returns the slopes, and the share of what c leaves that they explain. Both images are first
    differenced, so that the outputs of a smoothing operator see a small part of x too.
    """
    axes, size = long_axes(b_shape), norm(box.sample[1])
    plain, ramped = (divided(image, size).reshape(b_shape) for image in (box.sample[1], ramped))
    for at in axes:
        plain, ramped = np.diff(plain, axis=at), np.diff(ramped, axis=at)
    coordinates = [np.ones([1] * plain.ndim)] + [
        np.linspace(-1, 1, plain.shape[at]).reshape(np.where(np.arange(plain.ndim) == at, -1, 1))
        for at in axes
    ]
    weights, products = np.abs(plain) ** 2, (plain.conj() * ramped).real
    gram = np.array([[np.sum(weights * (u * v)) for u in coordinates] for v in coordinates])
    right = np.array([np.sum(products * u) for u in coordinates])
    fit, slopes = np.linalg.lstsq(gram, right)[0], np.zeros(len(b_shape))
    slopes[list(axes)] = fit[1:]
    by_constant = right[0] ** 2 / (gram[0, 0] or 1.0)
    return slopes, float((fit @ right - by_constant) / ((norm(ramped) ** 2 - by_constant) or 1.0))


class _TurnedBack(View):
    """It has notes of its own, because notes may hold images."""

    def __init__(self, box: BlackBox, orientation: Orientation) -> None:
        super().__init__(box, box.x_shape, orientation.shape)
        self._orientation, self.notes = orientation, box.notes.setdefault("turned back", {})
        if "rows" in box.notes:  # the lengths of the rows are the same in any order
            self.notes["rows"] = box.notes["rows"]

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        vector, image = self.box.sample
        return vector, self._orientation.undo(image)

    def evaluate(self, rows: Array) -> Array:
        return np.array([self._orientation.undo(image) for image in self.box.evaluate(rows)])
