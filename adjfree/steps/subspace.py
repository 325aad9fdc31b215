"""Joint minimisation over a batch and the directions before it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.linalg import get_lapack_funcs, svd

from adjfree.core import checks
from adjfree.core.batch import Batch
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.engine.judging import column_scales
from adjfree.engine.state import RunState
from adjfree.engine.stepping.window import Page, Window
from adjfree.linalg import blocks
from adjfree.linalg.arrays import Array, divided, epsilon, inner, norm, row_norms
from adjfree.linalg.least_squares.cgls import cgls_to_level, landing_share
from adjfree.steps.exact import ROUNDING_IMAGE

_LONGEST = 1000  # beyond this, orthogonalising costs more than most operators do
_WORK_PAIRS = 4  # of vectors beside the window: the new direction, the step, and their copies
_STALE_DRIFT = 0.1  # of ‖r‖; after such a drift, the window's images no longer fit its directions
_IRRATIONAL = np.sqrt([2, 3, 5, 7])  # frequencies whose sines pass for random rounding errors
_ROW_PHASE = 1e3  # sets the rows of a block apart from the iterations that follow
_REORTHOGONALISE = 0.5  # a projection that leaves less has lost orthogonality; twice is enough
_LEFTOVER = 8  # in roundings of the longest image: what two projections leave of nothing
_SAFE_DIGITS = 0.25  # of all: with singular values this far above the floor, inverting is safe
_AMPLIFIED = 100  # times; sound orthogonalisation stays far below it
_STEP_ERROR = 0.1  # of its weight: a row with more error than this does more harm than good
_INSIDE_LEVEL = 1 - 1e-6  # so that rounding does not leave the step just above the noise level
_CGLS_STEPS_PER_ROW = 100  # without reorthogonalisation, CGLS needs many times the dimension


@dataclass(frozen=True)
class SubspaceStep(StepRule):
    """Minimise the residual over the new directions and the last `window` together.

    By default the window is what `memory` holds, up to 1000. With a noise level, the last step
    ends at that level.
    """

    window: int | None = None
    joint: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.window is not None:
            checks.count("window", self.window)

    def prepare(self, state: State, sampler: Sampler) -> StepRule:
        assert isinstance(state, RunState)
        fits = max(1, state.room // state.system.pair_bytes - _WORK_PAIRS)
        return replace(self, window=min(fits, _LONGEST if self.window is None else self.window))

    def combine(self, state: State, batch: Batch) -> Batch:
        assert isinstance(state, RunState)
        window, size = state.record(Window), int(self.window or 0)
        if not size or (
            state.fresh and state.stagnation.drift > _STALE_DRIFT * state.residual_norm
        ):
            window.clear()
        unit = divided(state.residual, state.residual_norm)
        block = _orthonormal(state, batch, window)
        weights = inner(block.images, unit)
        if (swamped := _swamped_rows(state, block, weights, not window.is_empty)).any():
            sound = int(swamped.argmax()) if window.is_empty else 0
            window.clear()
            block, weights = block.head(sound), weights[:sound]
        if block.rows > 1 and not state.objective.seeks_least_residual:
            weights = _regularised(state, block, weights)
        direction, image = weights @ block.directions, weights @ block.images
        if state.fresh:  # otherwise r is orthogonal to the older images
            for page in window.pages:
                weights = inner(page.images, unit)
                direction += weights @ page.directions
                image += weights @ page.images
        if block.rows:
            window.add(block, size)
        return Batch(direction[None], image[None])

    def lengths(self, state: State, batch: Batch) -> Array:
        assert isinstance(state, RunState)
        image = batch.images[0]
        if not (size := norm(image)):
            return np.zeros(1, image.dtype)
        slope = np.vdot(divided(image, size), state.residual)
        level = state.objective.noise_level
        length = landing_share(state.residual_norm, float(abs(slope)), level) * slope / size
        # Regularised weights are meant as they are: a longer step would undo their restraint.
        if level and abs(length) > state.residual_norm:
            length = length / abs(length) * state.residual_norm
        return np.array([length], image.dtype)


def _orthonormal(state: RunState, batch: Batch, window: Window) -> Page:
    """The new part of the batch, with orthonormal images; what is mere rounding is dropped."""
    directions, images = batch.directions, batch.images
    if len(batch) == 1:  # it may be a row of a larger batch
        directions, images = directions.copy(), images.copy()
    precision, before = state.system.precision, row_norms(images)
    phases = np.outer(state.iteration + _ROW_PHASE * np.arange(1, len(batch) + 1), _IRRATIONAL)
    block = Page(directions, images, (np.sin(phases) * before[:, None]).astype(images.dtype))
    window.project_out(block)
    if not window.is_empty and (row_norms(images) < _REORTHOGONALISE * before).any():
        window.project_out(block)
    floor = _LEFTOVER * precision * float(before.max())
    if len(batch) > 1:
        block = _orthonormal_block(
            block, floor, singular_basis=not state.objective.seeks_least_residual
        )
    elif (size := norm(images)) > floor:
        block = Page(*(divided(part, size) for part in block))
    else:
        return block.head(0)
    # A direction so long for its image lies in the null space, as far as rounding can tell.
    sound = ROUNDING_IMAGE * precision * _terms(state, block.directions) < 1
    return block if sound.all() else block.head(int(sound.argmin()))


def _terms(state: RunState, directions: Array) -> Array:
    """The size of the terms of each direction's image, by which its rounding goes."""
    if (norms := column_scales.remembered_norms(state, exact=True)) is None or not norms.all():
        return np.asarray(state.system.gain * row_norms(directions))
    return np.array([norm(norms * row) for row in directions])


def _orthonormal_block(block: Page, floor: float, *, singular_basis: bool) -> Page:
    images, triangle = blocks.orthonormalise(block.images)
    mixing = None
    if not singular_basis and len(images) == block.rows:
        inverse, failed = get_lapack_funcs("trtri", [triangle])(triangle)
        if not failed and norm(inverse) * floor < epsilon(images.dtype) ** _SAFE_DIGITS:
            mixing = inverse.T
    if mixing is None:
        left, values, right = svd(triangle, full_matrices=False, check_finite=False)
        rank = int((values > floor).sum())
        mixing = right[:rank].conj() / values[:rank, None]
        images = blocks.transform(left.T[:rank], images)
    return Page(blocks.transform(mixing, block.directions), images, mixing @ block.errors)


def _swamped_rows(state: RunState, block: Page, weights: Array, projected: bool) -> Array:
    """Where cancellation has amplified rounding errors beyond the step itself.

    Near the solution of an inconsistent problem, such steps would ruin x unseen.
    """
    system, amplified = state.system, row_norms(block.errors)
    # Without a window, a long direction is a small singular value, not a sum gone wrong.
    natural = 1 if projected else np.maximum(1, _terms(state, block.directions))
    return np.asarray(
        (amplified > _AMPLIFIED * natural)
        & (amplified * system.precision > _STEP_ERROR * abs(weights))
    )


def _regularised(state: RunState, block: Page, weights: Array) -> Array:
    """If the block can go below the noise level, use its large singular values only."""
    level = state.objective.noise_level / state.residual_norm
    spare = level * level - (1 - norm(weights) ** 2)
    if spare <= 0:
        return weights
    lengths = row_norms(block.directions)
    values = lengths.min() / lengths  # A is diagonal in this basis
    shrunk = cgls_to_level(
        lambda x: np.append(values * x, 0),
        lambda y: values * y[:-1],
        np.append(weights, np.sqrt(max(1 - norm(weights) ** 2, 0))),
        level * _INSIDE_LEVEL,
        _CGLS_STEPS_PER_ROW * len(values),
    )
    return weights if shrunk is None else (values * shrunk).astype(weights.dtype)
