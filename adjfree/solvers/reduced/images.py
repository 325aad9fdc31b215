"""The basis of a run and its images, as they grow."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from adjfree.core.structure import Parameters
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, norm, row_norms
from adjfree.linalg.cosines import is_grid
from adjfree.penalties.tikhonov import Tikhonov
from adjfree.structures import reduced_basis
from adjfree.structures.reduced_basis import GridCosines, Reduction, SmoothBasis

# In its square: if the smoothest functions have less than this many times the gain of a random
# vector, a quarter of all functions cannot hold most of A.
STANDS_OUT = 4
LOWEST = slice(1, 9)  # the functions that tell this; the constant is smooth in any order
_LARGEST_SVD = 4096  # the side of a matrix whose SVD takes about a minute
_SQUARES = 16  # matrices of the size of the small problem that its factorisation holds at once
_SLACK = 100  # precisions by which the image of a sum may differ from the sum of the images
_SEED = 0x5EED_BA51  # the run's own generator is left as it is, for the stages that may follow


@dataclass(eq=False)
class KeptBasis(Record):
    """`images` are blocks of rows, which may lag behind `functions`. The probe is random signs.

    `start` is the x to which the functions are added, and `residual` is that of the start.
    """

    key: ClassVar[str] = "basis"
    functions: Parameters | None = None
    images: list[Array] = field(default_factory=list)
    probe: Array | None = None
    probe_image: Array | None = None
    start: Array | None = None
    residual: Array | None = None


class GrowingBasis:
    """Evaluates A on ever more functions. All that it has paid for lies in the state's record."""

    def __init__(self, state: RunState) -> None:
        self._state, self._system, self.kept = state, state.system, state.record(KeptBasis)
        self._rng = np.random.default_rng(_SEED)
        if self.kept.functions is not None:
            self._basis = SmoothBasis.from_parameters(self.kept.functions)
            return
        is_users = state.objective.penalty_name == Tikhonov.__name__
        operators = state.objective.operators if is_users else ()
        self._basis = reduced_basis.smooth_basis(state.system.geometry, operators)

    def __len__(self) -> int:
        return sum(map(len, self.kept.images))

    @property
    def reduction(self) -> Reduction:
        if len(self.kept.images) > 1:
            self.kept.images = [np.concatenate(self.kept.images)]
        return Reduction(self._basis.resized(len(self)), self.kept.images[0])

    @property
    def has_stated_order(self) -> bool:
        """Whether the user has said which unknowns are neighbours. For a flat x it is a guess."""
        basis = self._basis
        return not isinstance(basis, GridCosines) or any(map(is_grid, basis.shapes))

    @property
    def capacity(self) -> int:
        """How many functions the memory holds, and can be solved for in reasonable time."""
        system, rows = self._system, self._system.data_rows
        room = self._state.model_room - 4 * self._batch * system.pair_bytes
        # Each array is there twice while it grows.
        each = 2 * (rows * system.dtype.itemsize + 8 * system.d * self._basis.is_tabulated)
        square = _SQUARES * np.result_type(system.dtype, float).itemsize
        fitting = (math.sqrt(each**2 + 4 * square * max(room, 0)) - each) / (2 * square)
        return int(min(fitting, system.d, _LARGEST_SVD))

    def stands_out(self, images: Array) -> Array:
        """For each of these images of unit vectors, whether A favours that over a random one."""
        return row_norms(images) > math.sqrt(STANDS_OUT) * self._system.survey.gain

    def is_smoothing(self) -> bool:
        """Whether A favours smooth vectors. Before their images are known, it costs one."""
        if not len(self):
            self._basis = self._basis.resized(max(len(self._basis), LOWEST.stop))
            signs = np.zeros(len(self._basis))
            signs[LOWEST] = self._signs(len(signs[LOWEST]))
            if not signs.any():
                return False
            images = self._evaluate(self._basis.combine(signs / norm(signs))[None])
        else:
            lowest = self.reduction.images[LOWEST]
            images = lowest.reshape(1, -1) / math.sqrt(len(lowest) or 1)
        return bool(self.stands_out(images)[0])

    def adopt(self, model: Model) -> bool:
        """Take over the images of an earlier run, if one evaluation shows them to be those of A."""
        earlier, system = Reduction.from_parameters(model._parameters), self._system
        signs = self._signs(len(earlier.basis))
        image = self._evaluate(earlier.basis.combine(signs)[None])[0]
        gap = norm(image - signs @ earlier.images)
        if not gap <= min(_SLACK * system.precision, 0.1) * norm(earlier.images.ravel()):
            return False
        self._basis, self.kept.functions = earlier.basis, earlier.basis.parameters
        images = earlier.images if system.data_type.kind == "c" else earlier.images.real
        self.kept.images = [np.ascontiguousarray(images, system.data_type)]
        return True

    def enlarge(self, size: int) -> bool:
        """Up to this many functions. False if there are no further ones."""
        state, meter, first = self._state, self._system.meter, len(self)
        if size > len(self._basis):
            self._basis = self._basis.resized(size)
        self.kept.functions, size = self._basis.parameters, min(size, len(self._basis))
        state.task = range(meter.count, meter.count + size - first)
        while (start := len(self)) < size:
            state.pause()
            state.recount_workers()
            rows = self._basis.functions(start, min(start + self._batch, size))
            self.kept.images.append(self._evaluate(rows))
        state.task = None
        return size > first

    def evaluate_probe(self) -> None:
        if self.kept.probe is None:
            probe = self._signs(self._system.d)
            self.kept.probe_image = self._evaluate(probe[None])[0]
            self.kept.probe = probe.astype(np.int8)

    def unexplained(self) -> Array:
        """The image of the probe's part outside the basis: a sample of what is not known of A."""
        assert self.kept.probe is not None
        known = self.reduction.matvec(self.kept.probe.astype(float))
        return np.asarray(self.kept.probe_image - known, self._system.data_type)

    def model(self) -> Model:
        system, reduction = self._system, self.reduction
        assert self.kept.probe_image is not None
        return Model(
            reduced_basis.NAME,
            reduced_basis.ReducedBasis(),
            reduction.parameters,
            system.x_shape,
            system.meter.b_shape,
            system.data_type,
            error=norm(self.unexplained()) / (norm(self.kept.probe_image) or 1.0),
            evaluations=len(self),
            takes_complex=system.dtype.kind == "c",
            geometry=system.geometry,
        )

    @property
    def _batch(self) -> int:
        """Functions that are evaluated at once: one, unless there are workers to keep busy."""
        state, concurrency = self._state, self._system.meter.operator.concurrency
        fitting = state.model_room // (16 * self._system.pair_bytes)
        return 1 if concurrency == 1 else max(1, min(state.chunk, fitting))

    def _signs(self, count: int) -> Array:
        return self._rng.choice([-1.0, 1.0], count)

    def _evaluate(self, rows: Array) -> Array:
        system = self._system
        return system.meter.many(np.ascontiguousarray(rows, system.dtype), system.data_type)
