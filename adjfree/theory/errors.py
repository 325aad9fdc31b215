"""How fast SGDAS approaches the solution."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adjfree.core.sampler import Sampler
from adjfree.linalg.arrays import Array, norm
from adjfree.theory.assumptions import constant_of, memoryless, stable_step
from adjfree.theory.spectrum import Spectrum, step_counts


class StepAndRate(NamedTuple):
    tau: float
    rate: float


def optimal_step(A: Any, sampler: str | Sampler = "normal") -> StepAndRate:
    """The step of SGDAS that minimises `error_rate`, and that rate.

    τ = 2 / (c (σ_max² + σ_min²)), and the rate is 1 − 4κ / (c (κ + 1)²) with κ = σ_max²/σ_min².

    σ are the singular values of `A`, and c is the constant of `sampler`.
    """
    spectrum = Spectrum.of(A)
    constant = constant_of(memoryless(sampler), spectrum.dim)
    scale = optimal_scale(spectrum.largest, spectrum.smallest, constant)
    ratio = (spectrum.smallest / spectrum.largest) ** 2
    return StepAndRate(1 / scale / scale, 1 - 4 * ratio / (constant * (1 + ratio) ** 2))


def optimal_scale(largest: float, smallest: float, constant: float) -> float:
    """1/√τ for the optimal τ, which itself may overflow."""
    return math.sqrt(constant / 2) * math.hypot(largest, smallest)


def error_rate(A: Any, sampler: str | Sampler = "normal", tau: float | None = None) -> float:
    """λ with E‖x_k − x̂‖² ≤ λᵏ ‖x_0 − x̂‖² for SGDAS; by default τ = 1/(c‖A‖²).

    λ is the largest of 1 − τσ²(2 − τcσ²) over the positive singular values σ.

    `sampler` gives the directions, and `tau` is the constant step τ.
    """
    spectrum = Spectrum.of(A)
    return 1 - _gap(spectrum, *stable_step(spectrum, "sgdas", sampler, tau))


def noise_bound(
    A: Any,
    error: ArrayLike,
    noise: ArrayLike,
    iterations: ArrayLike,
    sampler: str | Sampler = "normal",
    tau: float | None = None,
) -> Array:
    """A bound on E‖x_k − x̂‖² when SGDAS is given A x̂ + noise, for each k in `iterations`.

    `error` is x_0 − x̂. With λ from `error_rate`, the bound is

        ((1 + λ)/2)ᵏ ‖error‖² + 2τ² ((1 − λ) c + 2‖I − τcAᴴA‖²) ‖Aᴴ noise‖² / (1 − λ)².

    `sampler` gives the directions, and `tau` is the constant step τ.
    """
    spectrum = Spectrum.of(A)
    constant, step = stable_step(spectrum, "sgdas", sampler, tau)
    gap, relative = _gap(spectrum, constant, step), spectrum.values / spectrum.largest
    start = norm(spectrum.right.conj().T @ spectrum.unknowns("error", error))
    seen = relative * (spectrum.left.conj().T @ spectrum.data("noise", noise))
    push = step / constant * norm(seen) / spectrum.largest  # τ ‖Aᴴ noise‖
    spread = np.abs(1 - step * relative**2).max()
    floor = 2 * (gap * constant + 2 * spread**2) * (push / gap) ** 2
    return np.asarray((1 - gap / 2) ** step_counts(iterations) * start**2 + floor)


def _gap(spectrum: Spectrum, constant: float, step: float) -> float:
    """1 − λ, without the cancellation."""
    scaled = step * (spectrum.values / spectrum.largest) ** 2
    return float((scaled * (2 - scaled)).min()) / constant
