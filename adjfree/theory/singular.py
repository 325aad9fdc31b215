"""The mean iterate, along the singular vectors of A."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from adjfree.core.sampler import Sampler
from adjfree.linalg.arrays import Array
from adjfree.theory.assumptions import memoryless, refuse_tau, stable_step
from adjfree.theory.m import m_on_row_space
from adjfree.theory.spectrum import Spectrum, step_counts


@dataclass(frozen=True, eq=False)
class MeanStep:
    """On average a step is x += M Aᴴ r, with M = τ I for SGDAS and Landweber.

    `weights` is ‖A‖² M in the right singular basis. `factors` and `modes` are the eigenvalues,
    largest first, and the eigenvectors of A M Aᴴ in the left one.
    """

    weights: Array
    factors: Array
    modes: Array

    @classmethod
    def of(cls, spectrum: Spectrum, solver: str, sampler: str | Sampler, tau: float | None) -> Self:
        relative = spectrum.values / spectrum.largest
        if solver != "rd":
            constant, step = stable_step(spectrum, solver, sampler, tau)
            identity = np.eye(spectrum.rank)
            return cls(step / constant * identity, step / constant * relative**2, identity)
        refuse_tau(tau)
        weights = m_on_row_space(spectrum, memoryless(sampler))
        factors, modes = np.linalg.eigh(relative[:, None] * weights * relative)
        return cls(weights, factors[::-1].clip(0, 1), modes[:, ::-1])


def singular_factors(
    A: Any, solver: str, sampler: str | Sampler = "normal", tau: float | None = None
) -> Array:
    """The share of the mean error that one step removes along each singular vector.

    These are τσᵢ² for "landweber" and "sgdas", and μᵢσᵢ² for "rd", with μ the eigenvalues of M.
    Unless the directions of RD are normal or spherical, M has eigenvectors of its own; the
    factors are then the eigenvalues of A M Aᴴ. Either way the largest comes first.

    `solver` is "rd", "sgdas" or "landweber", `sampler` gives its directions, and `tau` is τ.
    """
    return MeanStep.of(Spectrum.of(A), solver, sampler, tau).factors


def singular_errors(
    A: Any,
    error: ArrayLike,
    noise: ArrayLike,
    iterations: ArrayLike,
    solver: str,
    sampler: str | Sampler = "normal",
    tau: float | None = None,
) -> tuple[Array, Array]:
    """E⟨vᵢ, x_k − x̂⟩ for the right singular vectors vᵢ, when the data are A x̂ + noise.

    `error` is x_0 − x̂. With fᵢ from `singular_factors` and uᵢ the left singular vectors, it is

        (1 − fᵢ)ᵏ ⟨vᵢ, error⟩ + (1 − (1 − fᵢ)ᵏ) ⟨uᵢ, noise⟩ / σᵢ.

    Where M has eigenvectors of its own, the components mix, and that is accounted for.

    `solver` is "rd", "sgdas" or "landweber", `sampler` gives its directions, and `tau` is τ.

    Returns
    -------
    errors
        One row for each k in `iterations`, one column for each positive singular value.
    vectors
        The vᵢ as columns; their signs are arbitrary, so compare along these.
    """
    spectrum = Spectrum.of(A)
    step = MeanStep.of(spectrum, solver, sampler, tau)
    relative = spectrum.values / spectrum.largest
    start = spectrum.right.conj().T @ spectrum.unknowns("error", error)
    seen = spectrum.left.conj().T @ spectrum.data("noise", noise) / spectrum.largest
    residual = step.modes.conj().T @ (seen - relative * start)
    # Adding up the mean steps avoids the division by σ, which may be tiny.
    summed = _geometric_sums(step.factors, step_counts(iterations)[..., None]) * residual
    return start + summed @ ((step.weights * relative) @ step.modes).T, spectrum.right


def _geometric_sums(factors: Array, counts: Array) -> Array:
    """Σ (1 − f)ʲ over j < k, also for an f that is lost in 1 − f."""
    factors = np.maximum(factors, 1e-100)
    slow = -np.expm1(counts * np.log1p(-np.minimum(factors, 0.5)))
    return np.asarray(np.where(factors < 0.5, slow, 1 - (1 - factors) ** counts) / factors)
