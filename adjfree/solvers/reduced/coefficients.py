"""The regularised coefficients of a basis, and how far they can be trusted. Arithmetic only."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.filter_factors import FilterFactors, triangle
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import StrengthChoice
from adjfree.linalg.stacking import stacked
from adjfree.solvers.reduced.images import GrowingBasis

SURPLUS = 1.5  # times the functions that just reach the level; those few reach it by fitting noise
_DECAYED = 0.3  # of the coefficients' norm in the surplus, which has 0.58 if they do not decay
_MOST_LEAK = 0.25  # of the freedom used; the best shrinking would then change x by a fifth
# A level is aimed at if x is then at most this many times as long as cross-validation has it.
# Noise is orthogonal to the signal, so it adds at most 0.75 and 0.2 of that x.
_LONGER_AT_NOISE, _LONGER_IF_EXACT = 1.25, 1.02
_LONGER_IF_RESOLVED = 3  # few data may mislead cross-validation, but not so far; the level is low
_ROUNDINGS = 10  # a singular value below so many roundings of the largest image is none


def suits_a_basis(objective: Objective) -> bool:
    """`l1` and `tv` ask for a rough x, and under a loss the residual does not tell the size."""
    return objective.is_quadratic and objective.loss is None


def is_reducible(objective: Objective) -> bool:
    """Whether the objective is a Tikhonov problem with one strength in the coefficients too."""
    has_two_strengths = objective.chooses_strength and objective.damp
    return objective.bounds is None and suits_a_basis(objective) and not has_two_strengths


class Coefficients:
    """x = start + Φᵀc, where c fits the images to the residual of the start.

    The regulariser is the objective's if that `is_reducible`. Else it is Σ j |cⱼ|², as for a smooth
    x, or ‖c‖² if the order of x is a guess. Its strength is the given one, or leaves a residual at
    `level`, or comes from cross-validation. `earlier` is the fit of a smaller basis.
    """

    def __init__(
        self,
        state: RunState,
        basis: GrowingBasis,
        level: float,
        earlier: "Coefficients | None" = None,
    ) -> None:
        assert basis.kept.start is not None
        self._state, self._basis, self._start = state, basis, basis.kept.start
        self.reduction, self.size, self.level = basis.reduction, len(basis), level
        objective, system = state.objective, state.system
        self.is_penalised = objective.is_penalised and is_reducible(objective)
        self.has_given_strength = self.is_penalised and not objective.chooses_strength
        self._gram: Array = np.empty((0, 0)) if earlier is None else earlier._gram
        factor = triangle(self._slabs())
        M, data, self._unexplained = factor[:, : self.size], factor[:, -2], factor[:, -1]
        self.least_residuals = np.append(np.hypot.accumulate(np.abs(data[::-1]))[::-1], 0.0)
        L, self._centre = self._regulariser()
        weights = system.weights
        rows = system.data_rows if weights is None else int(np.count_nonzero(weights))
        weight = 1.0 if weights is None else norm(weights) / math.sqrt(len(weights))
        largest = max(norm(M.ravel()), weight * system.survey.gain)
        rounding = _ROUNDINGS * system.precision * largest / math.sqrt(self.size)
        self.path = FilterFactors(M, data - M @ self._centre, rows, L, rounding)
        self._at_level = self.path.at_level(level) if level else None

    @cached_property
    def size_at_level(self) -> float:
        """How many of the functions it takes to reach the level; inf if all of them do not."""
        if self._at_level is None:
            return math.inf
        return min(int(np.argmax(self.least_residuals <= self.level)), self.size)

    @cached_property
    def is_resolved(self) -> bool:
        """Whether the level is met with room to spare, so that more functions would add little."""
        if self._at_level is None or self.size < SURPLUS * self.size_at_level:
            return False
        if not self._state.objective.noise_level:
            return self.meets_level
        is_sound = self._growth(self._at_level) <= _LONGER_IF_RESOLVED
        return is_sound and self._surplus_share(self._at_level) <= _DECAYED

    @cached_property
    def meets_level(self) -> bool:
        """Whether the level can be met by an x that is not mostly noise."""
        if self._at_level is None:
            return False
        has_noise, path = bool(self._state.objective.noise_level), self.path
        if self.is_resolved if has_noise else path.is_well_conditioned:
            return True
        longer = _LONGER_AT_NOISE if has_noise else _LONGER_IF_EXACT
        return self._growth(self._at_level) <= longer

    @cached_property
    def strength(self) -> float:
        """In the unit of `path`."""
        objective = self._state.objective
        if self.has_given_strength:
            return self.path.root_of_unit**-2
        chosen = self._at_level if self._at_level and self.meets_level else self._cross_validated
        return max(chosen, (objective.damp / self.path.root_of_unit) ** 2)

    @cached_property
    def is_trusted(self) -> bool:
        """Whether the functions matter more to the data than all that lie outside the basis.

        Any m independent images fit m data. If A responds as much to the rest of x, the
        coefficients stand in for that rest, and are many times too large.
        """
        basis, freedom = self._basis, float(self.path.factors(self.strength).sum())
        # Where the user has stated an order, x is taken to be smooth if the data determine most
        # of the coefficients, as they do for a wave.
        if basis.has_stated_order and (basis.is_smoothing() or 2 * freedom > self.size):
            return True
        return not self._leaks(self.strength, _MOST_LEAK)

    @property
    def is_shrunk(self) -> bool:
        """An exact fit that was asked for is a solution, however long it is."""
        is_exact = self.meets_level and not self._state.objective.noise_level
        return not (self.is_trusted or is_exact)

    @property
    def surplus_share(self) -> float:
        return self._surplus_share(self.strength)

    def values(self) -> Array:
        """Where the basis is not trusted, less what belongs to the rest of x.

        The factor minimises the expected error for an x of independent entries. Functions that A
        favours, such as the constant, are no sample of the rest, and keep their coefficients.
        """
        coefficients = self._centre + self.path.solution(self.strength)
        if self.is_shrunk:
            ordinary = ~self._basis.stands_out(self.reduction.images)
            own = max(float(self.path.resolution(self.strength)[ordinary].sum()), 0.0)
            leak = norm(self._leak(self.strength)[ordinary])
            coefficients[ordinary] *= own / (own + leak**2 or 1.0)
        return np.asarray(coefficients)

    def size_needed(self) -> float:
        """A forecast of `size_at_level`, if the signal that is left falls as a power of the size.

        k functions also fit the share k/m of the noise.
        """
        m, sizes = self.path.rows, np.array([self.size // 2, self.size])
        if self.size >= m or not self.level:
            return math.inf
        before, now = (self.least_residuals[sizes] / self.level) ** 2 - (1 - sizes / m)
        if not 0 < now < before:
            return math.inf
        power = math.log2(before / now)  # now·(k/size)^−power must come down to k/m
        return float(self.size * (now * m / self.size) ** (1 / (1 + power)))

    def choice(self) -> StrengthChoice | None:
        if self.has_given_strength or not self.is_penalised:
            return None
        path, unit = self.path, self.path.root_of_unit**2
        tried = np.union1d(path.strengths(), [self.strength])
        residuals = np.array([path.residual_norm(each) for each in tried])
        scores = None if self.meets_level else np.array([path.score(each) for each in tried])
        scores = None if scores is None else scores * np.square(path.b_norm)
        return StrengthChoice(self.strength * unit, tried * unit, residuals, scores)

    @cached_property
    def _cross_validated(self) -> float:
        """Cross-validation takes the image of the rest of x for signal, and so needs a floor.

        That rest must add no more to the coefficients than their own part of the probe does. There
        is no such rest if the data are fitted exactly.
        """
        strengths = self.path.strengths()
        if self._state.objective.noise_level or self._at_level is None:
            is_sound = [not self._leaks(each, 1.0) for each in strengths]
            strengths = strengths[np.argmax(is_sound) :]
        return float(min(strengths, key=self.path.score))

    def _leak(self, strength: float) -> Array:
        """What the probe's part outside the basis adds to the coefficients."""
        return self.path.solution(strength, self._unexplained)

    def _leaks(self, strength: float, share: float) -> bool:
        """Whether the square of that is more than this share of the freedom used."""
        return bool(norm(self._leak(strength)) ** 2 > share * self.path.factors(strength).sum())

    def _growth(self, strength: float) -> float:
        """How many times as long x is as that of cross-validation, or as any that fits b."""
        return self.path.length(strength) / max(self.path.length(self._cross_validated), 1.0)

    def _surplus_share(self, strength: float) -> float:
        step = self.path.solution(strength)
        return norm(step[int(self.size / SURPLUS) :]) / (norm(step) or 1.0)

    def _slabs(self) -> Iterator[Array]:
        """The weighted rows of the images, the residual, and the probe's unexplained image."""
        system, residual = self._state.system, self._basis.kept.residual
        assert residual is not None
        images = self.reduction.images.view(system.dtype)
        unexplained = system.weighed(system.embed(self._basis.unexplained()))
        for start in range(0, system.data_rows, height := 2 * self.size + 256):
            self._state.pause()
            rows = slice(start, min(start + height, system.data_rows))
            weights = 1.0 if system.weights is None else system.weights[rows, None]
            yield np.column_stack([images[:, rows].T * weights, residual[rows], unexplained[rows]])

    def _regulariser(self) -> tuple[Array | None, Array]:
        """R and c₀ for which the penalty is ‖R (c − c₀)‖² and a constant. None stands for I."""
        objective, functions, start = self._state.objective, self.reduction.basis, self._start
        if not self.is_penalised:
            if objective.damp:
                return None, -functions.coefficients(start)
            rising = np.diag(np.sqrt(np.arange(1, self.size + 1)))
            L = rising if self._basis.has_stated_order else None
            return L, np.zeros(self.size, start.dtype)
        L, known = stacked(objective.operators), len(self._gram)
        strength, dtype = objective.strength or 1.0, np.result_type(start, float)

        def curvature(x: Array) -> Array:
            pulled = strength * (L.T @ (L @ x).conj()).conj() + objective.damp**2 * x
            return functions.coefficients(np.asarray(pulled if dtype.kind == "c" else pulled.real))

        gram = np.zeros((self.size, self.size), dtype)
        gram[:known, :known] = self._gram
        for at in range(known, self.size):
            self._state.pause()
            gram[:, at] = curvature(functions.functions(at, at + 1)[0])
        self._gram = gram
        values, vectors = np.linalg.eigh(gram, "U")
        kept = values > self.size * np.finfo(float).eps * values[-1]
        values, vectors = values[kept], vectors[:, kept]
        centre = -vectors @ (vectors.conj().T @ curvature(start.astype(dtype)) / values)
        return np.sqrt(values)[:, None] * vectors.conj().T, centre
