"""How fast the residual falls."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adjfree.core.sampler import Sampler
from adjfree.linalg.arrays import Array, norm
from adjfree.theory.assumptions import NotCovered, stable_step
from adjfree.theory.singular import MeanStep
from adjfree.theory.spectrum import Spectrum, step_counts


def residual_rate(
    A: Any, solver: str, sampler: str | Sampler = "normal", tau: float | None = None
) -> float | None:
    """β with E(‖r_k‖² − min ‖r‖²) ≤ βᵏ (‖r_0‖² − min ‖r‖²), or None if no theorem applies.

    - "sgdas": 1 − τσ_min²(2 − τc‖A‖²), by default with τ = 1/(c‖A‖²).
    - "rd": 1 minus the smallest eigenvalue of A M Aᴴ on the range of A. Where M is sampled,
      this is an estimate.
    - "landweber": the largest (1 − τσ²)², by default with τ = 1/‖A‖².

    `solver` is "rd", "sgdas" or "landweber", `sampler` gives its directions, and `tau` is τ.
    """
    spectrum = Spectrum.of(A)
    squares = (spectrum.values / spectrum.largest) ** 2
    try:
        if solver == "rd":
            return float(1 - MeanStep.of(spectrum, solver, sampler, tau).factors.min())
        constant, step = stable_step(spectrum, solver, sampler, tau)
    except NotCovered:
        return None
    if solver == "landweber":
        return float(((1 - step * squares) ** 2).max())
    return float(1 - step * (2 - step) * squares[-1] / constant)


def sublinear_bound(
    A: Any,
    b: ArrayLike,
    iterations: ArrayLike,
    solver: str = "sgdas",
    sampler: str | Sampler = "normal",
    tau: float | None = None,
) -> Array:
    """A bound on the least E‖Aᴴ r_k‖² over k < N, from x_0 = 0, for each N in `iterations`.

    It needs neither full rank nor consistency. It is ‖b‖²/(γN), where a step gains at least
    γ‖Aᴴr‖²: γ = τ(2 − τc‖A‖²) for "sgdas" and "landweber", and λ_min(M) for "rd".

    `solver` is "rd", "sgdas" or "landweber", `sampler` gives its directions, and `tau` is τ.
    """
    spectrum = Spectrum.of(A)
    size = spectrum.largest * norm(spectrum.data("b", b))
    if solver == "rd":
        gain = np.linalg.eigvalsh(MeanStep.of(spectrum, solver, sampler, tau).weights)[0]
        if gain <= 0:
            raise NotCovered("M is singular: the directions miss a part of the row space of A")
    else:
        constant, step = stable_step(spectrum, solver, sampler, tau)
        gain = step * (2 - step) / constant
    return np.asarray(size * size / (gain * step_counts(iterations, least=1)))
