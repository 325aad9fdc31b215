"""The bookkeeping from which the engine tells progress from rounding noise."""

import math
from dataclasses import dataclass

SHORTEST_INTERVAL = 64  # steps; their slopes then give the gradient's norm to about 10%
_INTERVALS_PER_RUN = 8  # an interval grows with the run, so that reviews stay a fixed share of it
_FIRST_REFRESH = 1024  # steps; rounding takes longer than this to lead a residual astray
_REAL_FALL = 0.99  # rounding alone does not lower a residual by 1%
_IDLE_TO_STALL = 3  # one idle stretch may be bad luck with the directions


@dataclass
class Stagnation:
    """What the evaluated residuals show. Between two of them lies a *stretch* of steps.

    A stretch is idle if its steps moved the residual no farther than rounding did.
    """

    start_norm: float = math.nan
    fresh_norm: float = math.nan
    best_norm: float = math.inf
    path_length: float = 0.0  # of the residual in this stretch, as the root of a sum of squares
    last_move: float = math.inf  # of the residual, in the last step or batch of steps
    drift: float = 0.0  # between the running and the evaluated residual, after the last stretch
    idle_stretches: int = 0
    progress_at: int = 0
    refresh_at: int = _FIRST_REFRESH

    @property
    def has_stalled(self) -> bool:
        return self.idle_stretches >= _IDLE_TO_STALL

    def close_stretch(self, norm: float, drift: float, rounding: float, iteration: int) -> None:
        has_fallen = rounding < norm <= _REAL_FALL * self.best_norm
        if math.isnan(self.start_norm):
            self.start_norm = norm
        elif self.path_length <= 2 * drift + rounding and not has_fallen:
            self.idle_stretches += 1
        else:
            self.idle_stretches, self.progress_at = 0, iteration
        self.best_norm = min(self.best_norm, norm)
        self.fresh_norm, self.path_length, self.drift = norm, 0.0, drift


@dataclass
class GradientEstimate:
    """An unverified ‖Aᴴr‖ / (‖A‖_F ‖r‖), which says when a measurement is worth its cost.

    For isotropic p, E|⟨A p, r⟩|² = ‖Aᴴr‖² and E‖A p‖² = ‖A‖_F², so the steps of an interval
    give it for free.
    """

    value: float = math.inf
    optimism: float = 1.0  # the last measured stationarity over the estimate that led to it
    measure_at: int = 0
    interval_end: int = SHORTEST_INTERVAL
    slope_sum: float = 0.0
    image_sum: float = 0.0

    def close_interval(self, iteration: int) -> float:
        """Start the next interval; return the estimate from this one's slopes."""
        estimate = math.sqrt(self.slope_sum / self.image_sum) if self.image_sum else 0.0
        width = max(SHORTEST_INTERVAL, power_of_two_below(iteration // _INTERVALS_PER_RUN))
        self.interval_end = iteration + width - iteration % width
        self.slope_sum = self.image_sum = 0.0
        return estimate


def power_of_two_below(number: int) -> int:
    return 1 << max(number.bit_length() - 1, 0)
