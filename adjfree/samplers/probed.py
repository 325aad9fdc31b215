"""The directions of block CGLS, with each transpose product taken from a pass.

In rows: W is an orthonormal basis of the block of gradients, P the directions, Y = A P their
orthonormal images, which the subspace step hands over, and Z = AᴴY.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.engine.calling import passes
from adjfree.engine.calling.system import System
from adjfree.engine.judging import column_scales, stationarity
from adjfree.engine.records import empty_array
from adjfree.engine.state import RunState
from adjfree.engine.stepping.window import Window
from adjfree.kernels.normal import standard_normal
from adjfree.linalg import blocks
from adjfree.linalg.arrays import Array, divided, inner, norm, row_norms
from adjfree.samplers import confirmation

_SQUARES = 8  # k×k arrays alive at once, LAPACK's work space for an SVD included
_VECTORS = 3  # of length d beside the blocks: the gradient, the norms and the scales
_WIDEST = 2048  # beyond this, a block's arithmetic costs more than the passes that it saves
# Under max_seconds, a block's arithmetic, which cannot be interrupted, gets a tenth of the time
# and half a second. It takes about 10 k² operations per entry of a row, at a slow core's rate.
_TIME_SHARE, _GRACE, _ROW_OPERATIONS, _OPERATIONS_PER_SECOND = 0.1, 0.5, 10, 1e10
# A row that has shrunk to this power of the precision is a third rounding, and is dropped.
_SOUND_DIGITS = 2 / 3


@dataclass(eq=False)
class Block(passes.Pass):
    """The block iteration. An array that is not in use is empty."""

    key: ClassVar[str] = "probe"
    iteration: int | None = None  # at which the pass under way began
    width: int = 0
    is_rough: bool = False  # Y still holds plain random rows
    W: Array = field(default_factory=empty_array)
    P: Array = field(default_factory=empty_array)
    Y: Array = field(default_factory=empty_array)
    Z: Array = field(default_factory=empty_array)
    gradient: Array = field(default_factory=empty_array)
    levels: Array = field(
        default_factory=empty_array
    )  # what is left of each row of W since its start
    norms: Array | None = None  # of the columns, while the pass that finds them lasts
    scales: Array | None = None


class PaidColumns(NamedTuple):
    """The leading columns of A, which another stage has evaluated."""

    norms: Array
    adjoint: Callable[[Array], Array]
    release: Callable[[], None]


@dataclass(frozen=True)
class ProbedDirections(Sampler):
    """Block CGLS through a probed transpose: `width` directions for each pass.

    `scale` divides the columns by their norms, as in `solvers.Probe`.
    """

    width: int | None = None
    scale: bool = False
    _hands_over: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.width is not None:
            checks.count("width", self.width, least=1)

    def directions(self, state: State, count: int) -> Array:
        assert isinstance(state, RunState)
        block = state.record(Block)
        if block.iteration != state.iteration:
            if not state.record(stationarity.Confirmation).is_under_way:
                state.refresh()  # so that the pass also measures the true gradient
            self._begin_pass(state, block)
        _run_pass(state, block)
        if block.is_rough:
            _smooth_start(state, block)
            _run_pass(state, block)
        self._measure(state, block)
        directions = _next_directions(state, block)
        if not state.resumable:
            directions = directions[: int(max(1, min(len(directions), state.system.meter.left)))]
        return directions

    def width_for(self, state: RunState) -> int:
        system = state.system
        spare = state.room - _VECTORS * system.d * system.dtype.itemsize
        row, square = row_bytes(system), _SQUARES * system.dtype.itemsize
        fits = int((np.sqrt(row * row + 4.0 * square * max(spare, 0)) - row) / (2 * square))
        fits = max(1, min(fits, system.m, system.d))
        if self.width is None:
            operations = (_TIME_SHARE * state.limits.max_seconds + _GRACE) * _OPERATIONS_PER_SECOND
            in_time = math.sqrt(operations / _ROW_OPERATIONS / (3 * system.d + system.m))
            return max(1, int(min(fits, _WIDEST, in_time)))
        width = min(int(self.width), system.m, system.d)
        if width > fits:
            raise InputError(f"memory holds a block of width {fits}, not {width}; raise it")
        return width

    def take_over(self, state: RunState, paid: PaidColumns) -> None:
        """Start the first pass behind these columns."""
        width, done, seed = self.width_for(state), len(paid.norms), _new_seed(state)
        head = np.empty((width, done), state.system.dtype)
        for index in range(width):
            head[index] = paid.adjoint(_start_row(state, seed, index))
        paid.release()
        block = state.record(Block)
        self._begin_pass(state, block, seed)
        block.Z[:, :done], block.gradient[:done], block.column = head, head[0], done
        if block.norms is not None:
            block.norms[:done] = paid.norms

    def _begin_pass(self, state: RunState, block: Block, seed: int | None = None) -> None:
        system, last = state.system, state.record(Window).hand_over()
        # Once half of the block is used up, new random rows are worth more than its past.
        if last is not None and len(block.W) and 2 * last.rows > block.width:
            block.P, block.Y = last.directions, last.images
        else:
            del last
            block.W = block.P = block.Y = block.Z = empty_array()
            block.width, seed = self.width_for(state), _new_seed(state) if seed is None else seed
            is_complete = block.width == min(system.m, system.d)
            block.is_rough = block.width > 1 and not (
                is_complete or state.objective.seeks_least_residual
            )
            block.Y = np.empty((block.width, system.m), system.dtype)
            for index, row in enumerate(block.Y):
                row[:] = _start_row(state, seed, index)
        block.Z = np.zeros((len(block.Y), system.d), system.dtype)
        block.gradient = np.zeros(system.d, system.dtype)
        if column_scales.remembered_norms(state, exact=True) is None:
            block.norms = np.zeros(system.d)
        state.record(stationarity.Confirmation)
        block.iteration, block.column = state.iteration, 0

    def _measure(self, state: RunState, block: Block) -> None:
        """What the pass says about the columns, and about the stationarity of x."""
        if block.norms is not None:
            norms = column_scales.remember_norms(state, block.norms, exact=True)
            block.scales, block.norms = self._scales(state, norms), None
        if (known := column_scales.remembered_norms(state, exact=True)) is not None:
            cosine = column_scales.largest_cosine(block.gradient, known)
            if confirmation.is_telling(state, cosine):
                stationarity.certify(state, cosine)

    def _scales(self, state: RunState, norms: Array) -> Array | None:
        return column_scales.equilibrating_scales(norms) if self.scale and norms.any() else None


@dataclass(frozen=True)
class ScaledIfNeeded(ProbedDirections):
    """For `auto`: it scales the columns if their norms call for that."""

    def _scales(self, state: RunState, norms: Array) -> Array | None:
        return column_scales.needed_scales(state, norms)


def row_bytes(system: System) -> int:
    """What one unit of width costs: a row each of W, P, Z and Y."""
    return (3 * system.d + system.m) * system.dtype.itemsize


def columns_done(state: RunState) -> int:
    """Of the pass that the next directions need."""
    block = state.find(Block)
    return block.column if block is not None and block.iteration == state.iteration else 0


def _new_seed(state: RunState) -> int:
    return int(state.rng.integers(1 << 62))


def _start_row(state: RunState, seed: int, index: int) -> Array:
    """The residual, then random rows; each can be made on its own."""
    if index == 0:
        return divided(state.residual, state.residual_norm or 1.0)
    rows = standard_normal(np.random.default_rng([seed, index]), 1, state.system.m)
    return rows.reshape(-1).astype(state.system.dtype, copy=False)


def _run_pass(state: RunState, block: Block) -> None:
    unit = _start_row(state, 0, 0)
    for indices in passes.chunks(state, block):
        images = state.system.columns(indices)
        part = slice(block.column, block.column + len(indices))
        block.Z[:, part] = blocks.overlaps_with_local(block.Y, images)
        block.gradient[part] = inner(images, unit)
        if block.norms is not None:
            block.norms[part] = row_norms(images)
        del images


def _smooth_start(state: RunState, block: Block) -> None:
    """Put the random rows through A Aᴴ, at the price of a pass.

    Their rough part would stay in x: a run that stops at the noise level never corrects it.
    """
    system, rows = state.system, block.Y
    system.meter.admit(len(rows) - 1)
    for start in range(1, len(rows), state.chunk):
        part = slice(start, start + state.chunk)
        rows[part] = system.apply_many(divided(block.Z[part], system.gain or 1.0))
    rows[1:] = blocks.orthonormalise(rows[1:])[0]
    block.is_rough, block.column = False, 0


def _next_directions(state: RunState, block: Block) -> Array:
    """One step of the block recurrence. Each array goes as soon as it has served."""
    descent, products, previous, scales = block.gradient, block.Z, block.P, block.scales
    block.gradient = block.Z = block.P = block.Y = empty_array()
    block.iteration = None
    if scales is not None:
        descent *= scales
        products *= scales
    if not len(previous):
        block.levels = 1 / np.maximum(row_norms(products), np.finfo(float).tiny)
        directions = _set_basis(state, block, products).copy()
    else:
        if scales is not None:
            previous /= scales
        basis = block.W
        blocks.subtract(basis, blocks.overlaps(basis, previous), products)
        basis[0] = divided(descent, norm(descent) or 1.0)  # the recurrence would drift
        block.levels[0] = 1
        basis = _set_basis(state, block, basis)
        overlaps = blocks.overlaps(basis, products)
        del products
        directions = basis.copy()
        blocks.subtract(directions, overlaps, previous)  # conjugate to the last block
        directions = blocks.orthonormalise(directions)[0]
    if scales is not None:
        directions *= scales
    return directions


def _set_basis(state: RunState, block: Block, rows: Array) -> Array:
    """Orthonormalise the rows as W, without those that have shrunk to rounding.

    Scaling such a row up would bring in the null space of A, and x would not be the shortest.
    """
    basis, triangle = blocks.orthonormalise(rows)
    levels = block.levels * np.abs(triangle.diagonal())
    sound = levels > state.system.precision**_SOUND_DIGITS
    rank = len(sound) if sound.all() else max(1, int(sound.argmin()))
    block.W, block.levels = basis[:rank], np.minimum(levels[:rank], 1)
    return block.W
