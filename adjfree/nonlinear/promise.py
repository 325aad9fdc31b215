"""What the Jacobian at x promises, beside what the noise of f lets anyone verify."""

import math
from dataclasses import dataclass

from adjfree.core.result import Status
from adjfree.engine.judging.ending import Ending
from adjfree.engine.judging.judge import Evidence
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import ROUNDING_PEAK, Array, is_finite, norm
from adjfree.linalg.convex.optimality import GAP_PER_TOLERANCE
from adjfree.linalg.proposal import Anchor
from adjfree.nonlinear.computational_noise import LONGEST_STEP, VISIBLE
from adjfree.nonlinear.differentiation import Differentiation
from adjfree.nonlinear.jacobian import RESOLVED
from adjfree.nonlinear.linearisation import Linearisation, Step
from adjfree.nonlinear.simulator import Simulator
from adjfree.nonlinear.targets import Targets
from adjfree.nonlinear.trial import Trial

# However noisy f is, a gain of the first share is tried, and one of the second is never excused.
_ALWAYS_TRIED, _NEVER_EXCUSED = 1e-4, 5e-3
# Of the data: a residual above the first is worth every effort, and above the second it is no fit.
_SMALL, _MOST_FLOOR = 1e-4, 1e-2
SLIGHT = 1e-6  # of the objective; x counts as a minimum if the steps fail to gain as little
_NEAR_LEVEL = 1.02  # an estimate of the noise in the data is no better than this


@dataclass(frozen=True, eq=False)
class Promise:
    """`whole` is the step from `anchor` without a trust region."""

    state: RunState
    derivatives: Differentiation
    tangent: Linearisation
    targets: Targets
    anchor: Anchor
    whole: Step

    def is_worth_trying(self, staleness: float) -> bool:
        """A Jacobian with the relative error `staleness` feigns its square as a gain."""
        whole = self.whole
        if self.is_at_estimated_level():
            return False
        if self.targets.reaches_level(norm(self.anchor.residual), norm(whole.residual)):
            return True
        if not self.targets.landing and whole.fall <= (staleness / 2) ** 2 * (1 - whole.fall):
            return False
        is_visible = whole.gain > min(self._fluctuation, _ALWAYS_TRIED * whole.start)
        return is_visible and self._optimality > self._gtol

    def is_at_estimated_level(self) -> bool:
        is_estimated = self.targets.aim and not self.state.objective.noise_level
        return bool(is_estimated) and norm(self.anchor.residual) <= _NEAR_LEVEL * self.targets.aim

    def is_noise(self, change: float) -> bool:
        return change <= VISIBLE * self.derivatives.error

    def is_residual_noise(self) -> bool:
        """Whether the present residual is small, and no more than the noise of f."""
        return self.state.residual_norm <= self._floor(_SMALL)

    def is_lost_in_errors(self, step: Step) -> bool:
        """Whether a step that gained nothing was so slight that a shorter one would not help."""
        jacobian = self.derivatives.jacobian
        if step.gain <= self._fluctuation or self.whole.gain <= self._excused_gain:
            return True
        terms = norm(jacobian.column_norms * (step.proposal.x - self.anchor.x))
        return self.derivatives.can_be_central and step.gain <= jacobian.precision * terms

    def is_kept_promise(self) -> bool:
        """Whether nothing is left to gain, by a Jacobian that is precise enough to tell."""
        is_spent = self._optimality <= self._gtol or self.whole.gain <= self._excused_gain
        return is_spent and self.derivatives.jacobian.resolution() >= RESOLVED

    def way_down(self, simulator: Simulator) -> Array | None:
        """A better x along a direction that the Jacobian does not see, if x is a saddle.

        Two like terms with equal starts lead to one. At this length, the gain from the curvature
        of f is a fixed share of the objective, and far above the terms of higher order.
        """
        objective, (x, residual, _) = self.targets.objective, self.anchor
        length = LONGEST_STEP * math.sqrt(min(norm(residual) / self.derivatives.data_size, 1.0))
        least = max(_ALWAYS_TRIED * self.whole.start, 2 * self.derivatives.error)
        for direction in self.derivatives.jacobian.blind_directions():
            point = simulator.feasible(x + length * direction)
            there = simulator.weighed(objective.b.ravel() - simulator.values(point[None])[0])
            if (
                is_finite(there)
                and self.whole.start - objective.root(point, there.view(float)) > least
            ):
                return point
        return None

    def evidence(self, trial: Trial | None, *, is_creeping: bool) -> Evidence:
        """`is_creeping` says that many steps have gained less than `SLIGHT` together."""
        derivatives, jacobian, whole = self.derivatives, self.derivatives.jacobian, self.whole
        self.state.system.precision = derivatives.precision
        floor = self._floor(_MOST_FLOOR)
        if obstacle := self._obstacle():
            return Evidence(obstacle=Ending(Status.STALLED, obstacle), floor=floor)
        optimality = self._optimality
        noise = 2 * self._excused_gain / (whole.start or 1.0)
        excused = self._as_cosine(max(noise, jacobian.tolerance**2, SLIGHT))
        # At a minimum with a singular Jacobian, the tangent promises what the curvature withholds.
        if trial is not None and self.targets.objective.is_quadratic:
            cosine = self.tangent.optimality(self.targets.objective, self.anchor)
            if cosine <= max(self._gtol, min(jacobian.precision, _ALWAYS_TRIED)):
                optimality = min(optimality, cosine)
        detail = (
            f"The Jacobian promises to take {whole.fall:.1g} of the objective, but no step gains "
            "that: f may have a kink or a jump here, or too much noise. Try another x0."
        )
        if is_creeping:
            detail = (
                "The steps gain next to nothing, as on a plateau or in a valley that has no lowest "
                "point. Give bounds or x_scale, or try another x0."
            )
        if self.state.objective.seeks_noise_level and self.targets.is_estimated:
            detail = (
                "No strength brings it down to noise_level, so that was estimated from the data."
            )
        return Evidence(optimality, None, excused, Ending(Status.STALLED, detail), floor)

    def _obstacle(self) -> str:
        """Why the Jacobian can prove nothing, if that is so."""
        jacobian, proposal = self.derivatives.jacobian, self.whole.proposal
        if self.is_at_estimated_level():
            return (
                "The budget allows no whole Jacobian, so x is made of smooth functions, and fits "
                "the data down to a noise level that was estimated. Give noise_level, or raise "
                "max_evals."
            )
        if not self.derivatives.is_fresh or self.anchor.x is not self.state.x:
            return "The steps have become very short. Try another x0, or give x_scale."
        if not (jacobian.column_norms.any() or self.derivatives.is_fixed):
            return "f does not respond to any unknown at this x. Try another x0."
        if (lost := self.derivatives.lost_unknowns()) is not None:
            return (
                f"f no longer responds to the unknown {lost}, so x may lie on a plateau and not at "
                "a minimum. Try another x0, or give bounds."
            )
        if not jacobian.is_whole:
            return "The Jacobian is known in part only; raise max_evals or memory."
        objective, is_noisy = self.state.objective, not self.derivatives.is_only_rounding
        if is_noisy and not objective.has_prior and jacobian.resolution() < ROUNDING_PEAK:
            return (
                "Some combination of the unknowns changes f by less than its noise, so a better "
                "fit may be hidden. Fix an unknown by its bounds, or give damp= or a penalty."
            )
        if not proposal.is_final or proposal.is_in_doubt:
            return "The Jacobian is too ill-conditioned; give damp=, penalty= or noise_level=."
        return ""

    @property
    def _gtol(self) -> float:
        jacobian = self.derivatives.jacobian
        tolerance = jacobian.tolerance if jacobian.is_whole else 0.0
        return max(self.state.limits.gtol, self._as_cosine(tolerance**2))

    @property
    def _optimality(self) -> float:
        return self._as_cosine(max(self.whole.fall, 0.0))

    def _as_cosine(self, fall: float) -> float:
        """That between the residual and a fit which gains this share, or what stands for it."""
        return math.sqrt(fall) if self.targets.objective.is_quadratic else fall / GAP_PER_TOLERANCE

    @property
    def _fluctuation(self) -> float:
        """By how much noise changes the norm of a residual: its part along that one direction."""
        return self.derivatives.error / math.sqrt(len(self.anchor.residual))

    @property
    def _excused_gain(self) -> float:
        return min(2 * self.derivatives.error, _NEVER_EXCUSED * self.whole.start)

    def _floor(self, share: float) -> float:
        """The residual that the noise of f explains, up to this share of the data."""
        objective, derivatives = self.state.objective, self.derivatives
        if objective.is_penalised and not objective.is_least_squares:
            return 0.0
        if derivatives.is_root_at_origin:
            return math.inf

        def explained() -> float:
            size = max(derivatives.data_size, derivatives.magnitude() * _SMALL)
            return min(ROUNDING_PEAK * derivatives.error, share * size)

        is_within = self.state.residual_norm <= explained() and derivatives.confirms_error()
        return explained() if is_within else 0.0
