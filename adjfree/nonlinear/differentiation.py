"""Keeps the noise and the Jacobian of f up to date, and makes them more precise when asked."""

import math
from contextlib import suppress

import numpy as np

from adjfree.core.errors import Finished, OperatorError
from adjfree.engine.state import RunState
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, epsilon, norm
from adjfree.nonlinear.computational_noise import FIRST_SPACING, VISIBLE, Line, Noise, size_of_zeros
from adjfree.nonlinear.jacobian import Jacobian, NoJacobian, Site
from adjfree.nonlinear.kinds import Hints, jacobians
from adjfree.nonlinear.simulator import Simulator
from adjfree.nonlinear.trial import Trial
from adjfree.nonlinear.trust_region import TrustRegion

_FIELD = 30  # so many unknowns with one starting value are a field, in one unit
_DRIFT = 10.0  # once f has grown or shrunk by this factor, its noise may no longer be in proportion
_SURPRISE = 4.0  # two measurements of one noise seldom differ by more than this factor
_MOST_JUMP = 1e-2  # of the data; a larger jump of f is part of the map, and no noise
_SHORT = 1e-3  # of the sizes of the unknowns; no curvature spoils a step of this length
_EPSILON = epsilon(np.dtype(float))
_ORIGIN = 1e-10  # of the first sizes; a smaller x is 0
_MISLED = 1e4  # times the true error; differences that assumed so much have lost two digits
_CLEAR = 1e-5  # of the slope; more noise than this may hide any curvature from the test


class Differentiation:
    """Follows x as the run moves it.

    Attributes
    ----------
    is_fresh
        Whether `jacobian` is that of the present x.
    staleness
        Its relative error at the present x, as the latest step suggests.
    is_updated
        Whether it has learned from a step since it was last used.
    is_affine
        Whether f has shown no curvature, in a test or in any step.
    """

    def __init__(self, state: RunState, simulator: Simulator, hints: Hints) -> None:
        self._state, self._simulator, self._hints = state, simulator, hints
        self._x, self._value = state.x, (value := simulator.latest)
        self._first_size = state.b_norm or simulator.size_of(value)
        self._is_given = hints.is_given
        self._fields = [part for part in hints.unscaled_parts if _is_field(state.x[part])]
        self._has_sizes = bool(self._is_given.any() or state.x.any())
        self._column_norms: Array | None = None
        self._sizes, is_guess = self._first_sizes(0.0)
        self._confirmed: tuple[Array, bool] | None = None
        self._last_miss = math.inf
        self._noise, line = self._measure(FIRST_SPACING)
        if not self._noise.is_rounding:  # the noise may have passed for the effect of the zeros
            self._sizes = self._first_sizes(VISIBLE * self._noise.level)[0]
        self._origin = self._sizes * _ORIGIN
        if not self._noise.curvature and self._noise.slope:
            self._noise = line.with_far_curvature(self._noise)
        is_straight = bool(self._noise.slope) and not self._noise.curvature
        self.is_affine = is_straight and self._noise.level <= _CLEAR * self._noise.slope
        self.is_central, self.is_updated, self._jump = False, False, 0.0
        self._check_jvp()
        self._kinds = jacobians(state, simulator, hints, self._site(), self._sizes, is_guess)
        self.jacobian = next(self._kinds)
        self.renew()

    @property
    def data_size(self) -> float:
        """Without data, as for a root, f at a remote start must not set the scale for good."""
        size, data = self._simulator.size_of(self._value), self._first_size
        if not self._state.b_norm and self._column_norms is not None:
            data = min(data, norm(self._column_norms * self._x) or data)
        return max(data, size)

    @property
    def error(self) -> float:
        """The weighted norm of the noise of f at the present x."""
        least = _EPSILON**2 * self._state.b_norm  # where f is exactly 0, and seems to have no noise
        return max(self._noise.precision * self.magnitude(), self._jump, least)

    @property
    def precision(self) -> float:
        return max(self.error / (self.magnitude() or 1.0), self._noise.precision)

    @property
    def sizes(self) -> Array:
        """The unit of each unknown for the trust region."""
        sizes = self.jacobian.sizes.copy()
        for field in self._fields:
            sizes[field] = np.median(sizes[field])  # else the least seen entries would move most
        return sizes

    def trust_region(self) -> TrustRegion:
        """At first, each unknown may change by about its size, if anything tells what that is."""
        is_free = (self.is_affine and self.is_only_rounding) or (
            bool(self._fields) and not self._has_sizes
        )
        return TrustRegion(math.inf if is_free else math.sqrt(len(self._x)))

    @property
    def can_be_central(self) -> bool:
        """Whether central differences would be more precise than what is in use."""
        return not (self.is_central or self.is_affine or self._simulator.jvp)

    @property
    def is_only_rounding(self) -> bool:
        return self._noise.is_rounding and not self._jump

    @property
    def is_fixed(self) -> bool:
        """Whether the bounds leave no unknown any room."""
        return bool((self._simulator.low == self._simulator.high).all())

    @property
    def remark(self) -> str:
        sentences = ["f is affine, as far as the run has seen."] if self.is_affine else []
        if not self.is_only_rounding:
            sentences.append(f"The noise of f is about {self.precision:.0e} of its size.")
        return " ".join(sentences)

    def model(self) -> Model | None:
        """The Jacobian, with an error that allows for the steps since it was read."""
        model = self.jacobian.model() if hasattr(self.jacobian, "matrix") else None
        if model is not None and self.staleness > model.error:
            model.error, model.exact = self.staleness, False
        return model

    def lost_unknowns(self) -> str | None:
        """The name of one that f no longer responds to, unless an active bound may explain that."""
        simulator, lost = self._simulator, self.jacobian.lost_unknowns()
        is_held = (self._x == simulator.low) ^ (self._x == simulator.high)
        if is_held.any() or not len(lost):
            return None
        index, packing = int(lost[0]), self._state.system.geometry.packing
        if packing is None:
            return f"at index {index}"
        places = zip(packing.keys, packing.slices, strict=True)
        return next(repr(key) for key, part in places if index < part.stop)

    def renew(self) -> None:
        """Read the Jacobian at the present x. If one way fails, the next takes over."""
        has_drifted = not 1 / _DRIFT <= self.magnitude() / (self._noise.magnitude or 1.0) <= _DRIFT
        if has_drifted and not self._noise.is_rounding:
            self.measure_again()
        while True:
            try:
                self.jacobian.renew(site := self._site())
            except NoJacobian:
                self.jacobian = next(self._kinds)
                continue
            self._sizes, self._column_norms = self.jacobian.sizes, self.jacobian.column_norms
            if site.error <= _MISLED * self.error:  # else old terms have set the steps
                break
        self.is_fresh, self.staleness = True, 0.0

    def observe(self, trial: Trial, value: Array) -> None:
        """Take note of f at the end of a step."""
        x, mismatch, is_kept = trial.step.proposal.x, trial.mismatch, trial.is_kept
        step, change, jacobian = x - self._x, value - self._value, self.jacobian
        if is_kept:
            self._x, self._value = x, value
            if self._simulator.size_of(change) > VISIBLE * self._jump:
                self._jump = 0.0  # it belongs to another region
        explained = self.error + jacobian.precision * norm(jacobian.column_norms * step)
        was_affine = self.is_affine
        self.is_affine &= mismatch <= VISIBLE * explained
        self.is_fresh &= self.is_affine or not (is_kept or was_affine)
        if not self.is_fresh and mismatch > VISIBLE * self.error:
            self.staleness = trial.nonlinearity
        if not self.is_fresh and step.any():
            self.is_updated |= jacobian.update(step, change)

    def enlarge(self, aim: float) -> bool:
        return self.jacobian.enlarge(self._site(), aim)

    def estimated_level(self) -> float:
        return self.jacobian.estimated_level(self._site())

    def measure_again(self) -> bool:
        """Measure the noise at the present x, and say whether it is not what was expected."""
        if self._measured_at is self._x:
            return False
        expected = self.error
        with suppress(OperatorError):  # near the edge of what f takes, the old measurement must do
            self._noise = self._measure(self._noise.spacing)[0]
        return not 1 / _SURPRISE <= self.error / (expected or 1.0) <= _SURPRISE

    def confirms_error(self) -> bool:
        """Check `error` at the present x, before the residual is put down to it.

        It goes by the terms of f, and those of an old Jacobian may be too large by any factor.
        """
        if self._confirmed is None or self._confirmed[0] is not self._x:
            is_right = True
            if not self.is_fresh:
                line = Line(self._simulator, self._x, self._value, np.abs(self._x), self._state.rng)
                change = self._simulator.size_of(line.values(FIRST_SPACING, 1)[1] - self._value)
                terms = self._simulator.size_of(self._value) + change / FIRST_SPACING
                is_right = self.magnitude() <= _DRIFT * terms
            if is_right and not self.is_only_rounding:
                self.measure_again()
            self._confirmed = self._x, is_right
        return self._confirmed[1]

    @property
    def is_root_at_origin(self) -> bool:
        """There the rounding of f shrinks with x, so the residual would never come down to it."""
        is_small = self._simulator.size_of(self._value) <= _ORIGIN**2 * self._first_size
        return is_small and not self._state.b_norm and bool((abs(self._x) <= self._origin).all())

    def finds_more_noise(self, trial: Trial, start: Array) -> bool:
        """Blame the noise for a step from `start` that is short, and yet was predicted badly.

        An inner iteration that stops early is smooth until it takes one step more, so a short line
        may not show its noise. The jump that such a step has met then counts as that. Unlike a
        bend, it is still there when the step is shortened.
        """
        earlier, self._last_miss = self._last_miss, trial.mismatch
        terms = norm(self.jacobian.column_norms * (trial.step.proposal.x - start))
        if trial.step.length > _SHORT or trial.mismatch <= max(
            terms / VISIBLE, VISIBLE * self.error
        ):
            return False
        if not self.measure_again():
            if not max(terms, earlier / 2) <= trial.mismatch <= _MOST_JUMP * self.data_size:
                return False
            self._jump = trial.mismatch
        self.renew()
        return True

    def sharpen(self, *, is_proved: bool) -> bool:
        """Renew the Jacobian in a more reliable way, if there is one left and any doubt."""
        is_doubtful = not (is_proved and self._noise.is_rounding)
        if (is_doubtful and self.measure_again()) or self._check_jvp():
            pass
        elif not self.jacobian.is_whole and (other := self._next_affordable()):
            self.jacobian = other
        elif self.can_be_central and not is_proved:
            self.is_central = True
        elif self.jacobian.search_further(self._site()):
            self._sizes = self.jacobian.sizes  # the noise may have been sought on too short a line
            self._noise = self._measure(FIRST_SPACING)[0]
        else:
            return False
        self.renew()
        return True

    def _site(self) -> Site:
        if self._simulator.replay is not None:
            self._simulator.replay.noise = self.error
        facts = self.data_size, self._noise, self.error, self.is_affine, self.is_central
        return Site(self._x, self._value, *facts)

    def magnitude(self) -> float:
        """The norm of f and of its terms at the present x."""
        if self._column_norms is None or self._measured_at is self._x:
            return self._noise.magnitude
        return self._simulator.size_of(self._value) + norm(self._column_norms * self._x)

    def _first_sizes(self, visible: float) -> tuple[Array, Array]:
        """|x0|, and a guess where that is 0; and where it is a guess."""
        sizes = np.where(self._is_given, self._hints.x_scale, np.abs(self._x))
        if (zeros := sizes == 0).any():
            sizes[zeros] = size_of_zeros(
                self._simulator, self._x, self._value, zeros, self.data_size, visible
            )
        return sizes, zeros

    def _line(self) -> Line:
        return Line(self._simulator, self._x, self._value, self._sizes, self._state.rng)

    def _measure(self, spacing: float) -> tuple[Noise, Line]:
        line = self._line()
        if (noise := line.noise(self.data_size, spacing)) is None:
            raise self._simulator.cannot_differentiate()
        self._measured_at = self._x
        return noise, line

    def _check_jvp(self) -> bool:
        """Compare it with one difference, and say whether it had to be given up."""
        simulator = self._simulator
        if simulator.jvp is None or (gap := self._line().error_of_jvp(self._noise)) is None:
            return False
        simulator.jvp = None
        self._state.remark(
            f"jvp differs from a difference of f by {gap:.0e} of that, so differences were used."
        )
        return True

    def _next_affordable(self) -> Jacobian | None:
        try:
            return next(self._kinds, None)
        except Finished:
            return None


def _is_field(start: Array) -> bool:
    return len(start) >= _FIELD and bool((start == start[0]).all())
