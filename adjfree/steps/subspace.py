"""Joint minimisation over a batch and the directions before it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.linalg import get_lapack_funcs, svd

from adjfree.core import blocks, checks
from adjfree.core.arrays import Array, divided, epsilon, inner, norm, row_norms
from adjfree.core.batch import Batch
from adjfree.core.regularise import cgls_to_level, landing_share
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.core.window import Window

_LONGEST = 1000  # beyond this, orthogonalising costs more than most operators do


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
        fits = max(1, state.room // state.system.pair_bytes - 4)
        return replace(self, window=min(fits, _LONGEST if self.window is None else self.window))

    def combine(self, state: State, batch: Batch) -> Batch:
        window, size = Window(state), int(self.window or 0)
        drifted = state.fresh and state.ledger.drift > 0.1 * state.residual_norm
        if drifted or not size:
            window.clear()
        block = _orthonormal(state, batch, window)
        # r is orthogonal to the older images, unless a refresh has just changed it.
        pages = [*(window.pages if state.fresh else []), block]
        direction, image = np.zeros_like(state.x), np.zeros_like(state.residual)
        unit = divided(state.residual, state.residual_norm)
        for page in pages:
            weights = inner(page.images, unit)
            if state.limits.noise and page is block and len(block) > 1:
                weights = _regularised(state, block, weights)
            direction += weights @ page.directions
            image += weights @ page.images
        if len(block):
            window.add(block, size)
        return Batch(direction[None], image[None])

    def lengths(self, state: State, batch: Batch) -> Array:
        image = batch.images[0]
        if not (size := norm(image)):
            return np.zeros(1, image.dtype)
        slope = np.vdot(divided(image, size), state.residual)
        share = landing_share(state.residual_norm, float(abs(slope)), state.limits.noise)
        length = share * slope / size
        # Regularised weights are meant as they are: a longer step would undo their restraint.
        if state.limits.noise and abs(length) > state.residual_norm:
            length = length / abs(length) * state.residual_norm
        return np.array([length], image.dtype)


def _orthonormal(state: State, batch: Batch, window: Window) -> Batch:
    """The new part of the batch, with orthonormal images; what is mere rounding is dropped."""
    directions, images = batch.directions, batch.images
    if len(batch) == 1:
        directions, images = directions.copy(), images.copy()
    before = row_norms(images)
    window.project_out(directions, images)
    if window.pages and (row_norms(images) < 0.5 * before).any():
        window.project_out(directions, images)
    precision = state.system.precision
    floor = 8 * precision * float(before.max())
    if len(batch) > 1:
        directions, images = _orthonormal_block(directions, images, floor, state.limits.noise > 0)
    elif (size := norm(images)) > floor:
        directions, images = divided(directions, size), divided(images, size)
    else:
        return Batch(directions[:0], images[:0])
    # A direction so long for its image lies in the null space, as far as rounding can tell.
    sound = 4 * precision * state.system.gain * row_norms(directions) < 1
    return Batch(directions, images)[: len(sound) if sound.all() else int(sound.argmin())]


def _orthonormal_block(
    directions: Array, images: Array, floor: float, singular_basis: bool
) -> tuple[Array, Array]:
    images, triangle = blocks.orthonormalise(images)
    if not singular_basis and len(images) == len(directions):
        inverse, failed = get_lapack_funcs("trtri", [triangle])(triangle)
        if not failed and norm(inverse) * floor < epsilon(images.dtype) ** 0.25:
            return blocks.transform(inverse.T, directions), images
    left, values, right = svd(triangle, full_matrices=False, check_finite=False)
    rank = int((values > floor).sum())
    mixing = right[:rank].conj() / values[:rank, None]
    return blocks.transform(mixing, directions), blocks.transform(left.T[:rank], images)


def _regularised(state: State, block: Batch, weights: Array) -> Array:
    """If the block can go below the noise level, use its large singular values only."""
    level = state.limits.noise / state.residual_norm
    spare = level * level - (1 - norm(weights) ** 2)
    if spare <= 0:
        return weights
    lengths = row_norms(block.directions)
    values = lengths.min() / lengths  # A is diagonal in this basis
    shrunk = cgls_to_level(
        lambda x: np.append(values * x, 0),
        lambda y: values * y[:-1],
        np.append(weights, np.sqrt(max(1 - norm(weights) ** 2, 0))),
        level * (1 - 1e-6),
        100 * len(values),
    )
    return weights if shrunk is None else (values * shrunk).astype(weights.dtype)
