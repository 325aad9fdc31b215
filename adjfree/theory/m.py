"""The matrix M = E[x xᴴ / ‖A x‖²], which governs random descent."""

import math
from typing import Any, NamedTuple

import numpy as np

from adjfree.core import checks
from adjfree.core.sampler import Sampler, draw
from adjfree.linalg.arrays import Array, epsilon
from adjfree.samplers.coordinates import Coordinate, Weighted
from adjfree.samplers.dense import Normal, Spherical
from adjfree.theory.assumptions import NotCovered, as_sampler, constant_of
from adjfree.theory.idle import fresh_state
from adjfree.theory.spectrum import Spectrum, check_size, on_real_vectors

# Compared by exact type: a subclass may draw something else.
_ROUND = (Normal, Spherical)
_AXES = (Coordinate, Weighted)


class Bounds(NamedTuple):
    lower: float
    upper: float


def m_matrix(
    A: Any, sampler: str | Sampler = "normal", *, samples: int | None = None, rng: Any = 0
) -> Array:
    """M = E[x xᴴ / ‖A x‖²]; a direction with A x = 0 counts as zero, as it does in RD.

    Exact for normal, spherical, coordinate and weighted directions. For any other sampler it is
    the mean over `samples` directions (by default 50·d, and at least 20,000) drawn with `rng`.
    """
    spectrum, sampler = Spectrum.of(A), as_sampler(sampler)
    check_size("M", spectrum.dim, spectrum.dim)
    if type(sampler) in _ROUND:
        vectors, values, on_kernel = _round_eigenpairs(spectrum)
        if math.isinf(on_kernel):
            raise NotCovered("M is infinite: A has a null space and a rank below 3")
        scaled = (vectors * (values - on_kernel)) @ vectors.T + on_kernel * np.eye(spectrum.dim)
    elif type(sampler) in _AXES:
        scaled = np.diag(_axis_weights(spectrum, sampler))
    else:
        scaled = _sampled(spectrum, sampler, None, samples, rng)
    return np.asarray(scaled / spectrum.largest / spectrum.largest)


def m_bounds(A: Any, sampler: str | Sampler = "normal") -> Bounds:
    """The tightest of the paper's exact bounds on the eigenvalues of M, for full column rank.

    Isotropic directions have 1/(d σ_max²) ≤ M ≤ 1/(d σ_min²). Normal and spherical ones also
    have bounds by the trace and the determinant of AᴴA, coordinates by the column norms.

    M is that of `m_matrix` for `A` and `sampler`.
    """
    spectrum, sampler = Spectrum.of(A), as_sampler(sampler)
    dim = spectrum.dim
    if spectrum.rank < dim:
        raise NotCovered(f"the bounds on M need full column rank, not {spectrum.rank} of {dim}")
    squares = (spectrum.values / spectrum.largest) ** 2
    if type(sampler) in _AXES:
        weights = _axis_weights(spectrum, sampler)
        lower, upper = weights.min(), weights.max()
    else:
        # E[x xᵀ/‖x‖²] is I/d only for some isotropic x, but it has trace 1 and is at least I/c.
        constant = dim if type(sampler) in _ROUND else constant_of(sampler, dim)
        lower, upper = 1 / constant, (1 - (dim - 1) / constant) / squares[-1]
    if type(sampler) in _ROUND and dim > 2:
        by_trace, by_determinant = _normal_bounds(squares)
        lower, upper = max(lower, by_trace), min(upper, by_determinant)
    unit = spectrum.largest * spectrum.largest
    return Bounds(float(lower / unit), float(upper / unit))


def m_on_row_space(spectrum: Spectrum, sampler: Sampler) -> Array:
    """‖A‖² VᴴMV for the right singular vectors V: all that the residual sees, and always finite."""
    right = spectrum.right
    if type(sampler) in _ROUND:
        vectors, values, _ = _round_eigenpairs(spectrum)
        overlap = right.conj().T @ vectors
        return np.asarray((overlap * values) @ overlap.conj().T)
    if type(sampler) in _AXES:
        return np.asarray((right.conj().T * _axis_weights(spectrum, sampler)) @ right)
    return _sampled(spectrum, sampler, right, None, 0)


def _round_eigenpairs(spectrum: Spectrum) -> tuple[Array, Array, float]:
    """For normal x: the eigenpairs of ‖A‖² M off the null space, and its eigenvalue on it.

    μᵢ = ∫₀^∞ (1 + 2tλᵢ)⁻¹ ∏ⱼ (1 + 2tλⱼ)^(−1/2) dt, with λ the eigenvalues of AᵀA.
    """
    real = spectrum
    if spectrum.matrix.dtype.kind == "c":  # the directions are real even then
        real = Spectrum.of(on_real_vectors(spectrum.matrix))
    squares = (real.values / spectrum.largest) ** 2
    # In log t the integrand is analytic and decays exponentially, so the trapezoidal rule is exact
    # to rounding.
    spacing = 0.25
    t = np.exp(np.arange(-45, 80 - math.log(squares[-1]), spacing))
    terms = 1 + 2 * np.outer(t, squares)
    weights = spacing * t * np.exp(-np.log(terms).sum(axis=1) / 2)
    on_kernel = 0.0 if real.rank == real.dim else weights.sum() if real.rank > 2 else math.inf
    return real.right, weights @ (1 / terms), float(on_kernel)


def _axis_weights(spectrum: Spectrum, sampler: Sampler) -> Array:
    """The diagonal of ‖A‖² M for coordinate directions: pᵢ / ‖A eᵢ‖²."""
    squares = (np.abs(spectrum.matrix / spectrum.largest) ** 2).sum(axis=0)
    chances = squares / squares.sum() if isinstance(sampler, Weighted) else 1 / spectrum.dim
    return np.asarray(np.divide(chances, squares, out=np.zeros(spectrum.dim), where=squares > 0))


def _normal_bounds(squares: Array) -> tuple[float, float]:
    dim = len(squares)
    lower = math.exp(math.lgamma(dim / 2) - math.lgamma((dim + 1) / 2)) / (2 * squares.sum())
    gammas = math.lgamma(1.5 - 1 / dim) + (dim - 1) * math.lgamma(0.5 - 1 / dim)
    return lower, math.exp(gammas - dim / 2 * math.log(math.pi) - np.log(squares).mean()) / dim


def _sampled(
    spectrum: Spectrum, sampler: Sampler, basis: Array | None, samples: int | None, rng: Any
) -> Array:
    """The sample mean of ‖A‖² M, in the given orthonormal basis."""
    if not sampler.independent:
        raise NotCovered(f"the directions of {type(sampler).__name__} depend on the iterate")
    if samples is None:
        samples = max(20_000, 50 * spectrum.dim)
    samples = checks.count("samples", samples, least=1)
    state = fresh_state(spectrum.matrix, rng)
    to_image = spectrum.right.conj() * (spectrum.values / spectrum.largest)
    size = spectrum.dim if basis is None else spectrum.rank
    total, chunk = np.zeros((size, size)), max(1, 2**20 // spectrum.dim)
    for done in range(0, samples, chunk):
        rows = np.asarray(draw(sampler, state, min(chunk, samples - done)))
        lengths = np.linalg.norm(rows @ to_image, axis=1)
        rounding = spectrum.dim * epsilon(lengths.dtype) * np.linalg.norm(rows, axis=1)
        rows = rows[lengths > rounding] / lengths[lengths > rounding, None]
        if basis is not None:
            rows = rows @ basis.conj()
        total = total + rows.T @ rows.conj()
    return total / samples
