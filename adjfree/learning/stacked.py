"""A b in parts, as from several instruments: each part gets the structure that suits it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters
from adjfree.learning.box import MeteredBox, Overspent
from adjfree.learning.candidates import STACK
from adjfree.learning.journal import digest
from adjfree.learning.model import Model
from adjfree.learning.search import PROGRESS, Search
from adjfree.linalg.arrays import Array, epsilon
from adjfree.structures import reduced_basis
from adjfree.structures.composite import Composite, Fitted, Part, Rearranged, Stack, Tabulated
from adjfree.structures.orientation import Realigned

_KEPT_SHARE = 8  # of the memory, for the images that other parts may ask for


@dataclass(frozen=True)
class Stacked(Composite):
    """A function that returns a dict or a tuple of arrays. Each of them has a search of its own.

    A part that no structure fits is left at zero in the first model, and then gets a reduced basis.
    """

    def forecast(self, box: BlackBox) -> Forecast | None:
        searches = [_PartSearch(part) for part in _parts_of(box)]
        costs = [cost for each in searches if math.isfinite(cost := each.search.first_cost())]
        if not costs:
            return None
        box.notes[STACK] = searches
        return Forecast(int(sum(costs)), 0)  # each search looks after its own memory

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        return _fits(box, box.notes.pop(STACK))

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        parts, earlier = _parts_of(box), Part.from_parameters(parameters).parts
        if len(parts) != len(earlier):
            return iter(())
        models = map(_as_model, earlier, parameters["errors"].tolist())
        return _fits(box, list(map(_PartSearch, parts, models)))


def _fits(box: BlackBox, searches: list["_PartSearch"]) -> Iterator[Fit]:
    while True:
        for each in searches:
            others = sum(other.nbytes for other in searches if other is not each)
            each.box.memory = box.memory - box.memory // _KEPT_SHARE - others
            each.halve_error()
        models = [each.search.best for each in searches]
        if not any(models):
            return
        for each in searches:
            each.turn_to_a_basis_if_lost()
        stack = Stack(*(each.as_part() for each in searches))
        errors = [_shortfall(model) for model in models]
        costs = [cost for each in searches if math.isfinite(cost := each.search.next_cost)]
        refinement = Forecast(int(sum(costs)), 0) if costs else None
        # The flaw of a part in small units would not show in the image as a whole.
        yield Fit(stack.parameters | {"errors": np.array(errors)}, refinement, any(errors))


def _shortfall(model: Model | None) -> float:
    """The error, which is 0 for an exact model only."""
    if model is None:
        return 1.0
    return 0.0 if model.exact else max(model.error, epsilon(model.dtype))


def _as_model(part: Part, error: float) -> Model | None:
    fitted = part.parts[0] if isinstance(part, Rearranged) else part
    if not isinstance(fitted, Fitted):
        return None
    arrays = fitted.arrays if fitted is part else part.parameters
    facts = fitted.x_shape, fitted.b_shape, fitted.dtype
    return Model(fitted.name, fitted.structure, arrays, *facts, error=error, exact=not error)


class _PartSearch:
    def __init__(self, box: "_PartBox", earlier: Model | None = None) -> None:
        self.box = box
        self.search = Search(box, with_pass=False, without=(STACK, "symmetric"), earlier=earlier)
        self._models, self._has_turned = self.search.models(), False

    @property
    def nbytes(self) -> int:
        return 0 if self.search.best is None else self.search.best.nbytes

    def turn_to_a_basis_if_lost(self) -> None:
        """For the next model. A few sensors have no structure, but they see only smooth x."""
        if self.search.best is None and not self._has_turned:
            self.search = Search(self.box, reduced_basis.NAME, with_pass=False)
            self._models, self._has_turned = self.search.models(), True
            self.search.first_cost()

    def halve_error(self) -> None:
        """As the search of the whole expects of each step. Having no model is an error of 1."""
        aim = PROGRESS * (1.0 if self.search.best is None else self.search.best.error)
        next((model for model in self._models if model.error <= aim), None)

    def as_part(self) -> Part:
        box, model = self.box, self.search.best
        if model is None:
            return Tabulated(sparse.csr_array((box.m, box.d), dtype=box.image_type))
        if isinstance(model._family, Realigned):
            return Part.from_parameters(model._parameters)
        return Fitted(model.structure, model._parameters, box.x_shape, box.b_shape, model.dtype)


def _parts_of(box: BlackBox) -> list["_PartBox"]:
    if not isinstance(box, MeteredBox):
        return []
    shapes = box.meter.operator.b_part_shapes
    ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
    if len(shapes) < 2 or ends[-1] != box.m:
        return []
    kept: dict[bytes, Array] = {}
    return [
        _PartBox(box, slice(start, end), shape, kept)
        for start, end, shape in zip(ends, ends[1:], shapes, strict=False)
    ]


class _PartBox(MeteredBox):
    """Some rows of `whole`, which pays for the evaluations.

    All parts draw the same random numbers, so their tests mostly ask for the same vectors. They
    share the whole images of those in `kept`, as far as the memory allows.
    """

    def __init__(
        self, whole: MeteredBox, rows: slice, shape: tuple[int, ...], kept: dict[bytes, Array]
    ) -> None:
        vars(self).update({name: each for name, each in vars(whole).items() if name != "sample"})
        self._whole, self._rows, self._kept = whole, rows, kept
        self._most_kept = whole.memory // (_KEPT_SHARE * whole.m * whole.image_type.itemsize)
        self.b_shape, self.notes, self.limit = shape or (1,), {}, math.inf

    @property
    def spent(self) -> int:  # type: ignore[override]
        return self._whole.spent

    @property
    def left(self) -> float:
        return min(super().left, self._whole.left)

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        vector, image = self._whole.sample
        return vector, image[self._rows]

    def evaluate(self, rows: Array) -> Array:
        rows = self._conform(rows)
        keys = [digest(row) for row in rows]
        images = {key: self._kept[key] for key in keys if key in self._kept}
        new = [at for at, key in enumerate(keys) if key not in images]
        if self.spent + len(new) > self.limit:
            raise Overspent
        for at, image in zip(new, self._whole.evaluate(rows[new]) if new else (), strict=True):
            images[keys[at]] = image
            if len(self._kept) < self._most_kept:
                self._kept[keys[at]] = image.copy()
        return np.array([images[key][self._rows] for key in keys])

    def evaluate_afresh(self, rows: Array) -> Array:
        return self._whole.evaluate_afresh(rows)[:, self._rows]

    def pause(self) -> None:
        self._whole.pause()
