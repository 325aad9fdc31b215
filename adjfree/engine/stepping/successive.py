"""A batch's successive steps tᵢ = ⟨yᵢ, rᵢ⟩ / Dᵢ, where rᵢ is what the steps before leave."""

import numpy as np

from adjfree.core.batch import Batch, Walk
from adjfree.engine.state import RunState
from adjfree.kernels.descent import successive_steps
from adjfree.linalg.arrays import Array, divided


def descend(state: RunState, batch: Batch, divisors: Array) -> Array:
    """The lengths for these D, given in the unit of `batch.scaled`; inf stands for no step."""
    images, _, unit = batch.scaled
    skipped = np.isinf(divisors) if divisors.max() == np.inf else None
    if skipped is not None:
        images, divisors = np.where(skipped[:, None], 0, images), np.where(skipped, 1, divisors)
    residual = divided(state.residual, state.residual_norm)
    lengths, residual = successive_steps(images, divisors, residual)
    result: Array = lengths * state.residual_norm
    if unit != 1:
        result /= unit
    batch.walk = Walk(result.copy(), lengths, lengths * divisors, residual)
    return result
