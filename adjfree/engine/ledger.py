"""The bookkeeping from which the engine tells progress from rounding noise."""

import math
from dataclasses import dataclass

SHORTEST_WINDOW = 64
STRIKES_TO_STALL = 3


@dataclass
class Ledger:
    """Sums over the current window of steps, and since the last fresh residual.

    A *strike* is a stretch in which the steps moved the residual no farther than rounding did.
    """

    start_norm: float = math.nan
    fresh_norm: float = math.nan
    best_norm: float = math.inf
    moved: float = 0.0
    drift: float = 0.0
    strikes: int = 0
    progress_at: int = 0
    refresh_at: int = 1024
    window_end: int = SHORTEST_WINDOW
    slope_sum: float = 0.0
    image_sum: float = 0.0
    suspicion: float = math.inf  # an unverified ‖Aᴴr‖ / (‖A‖_F ‖r‖)
    certify_at: int = 0

    def note_refresh(self, norm: float, drift: float, rounding: float, iteration: int) -> None:
        has_fallen = rounding < norm <= 0.99 * self.best_norm
        if math.isnan(self.start_norm):
            self.start_norm = norm
        elif self.moved <= 2 * drift + rounding and not has_fallen:
            self.strikes += 1
        else:
            self.strikes, self.progress_at = 0, iteration
        self.best_norm = min(self.best_norm, norm)
        self.fresh_norm, self.moved, self.drift = norm, 0.0, drift

    def close_window(self, iteration: int) -> float:
        """Start the next window; return the stationarity that this one's slopes suggest."""
        estimate = math.sqrt(self.slope_sum / self.image_sum) if self.image_sum else 0.0
        width = max(SHORTEST_WINDOW, power_of_two_below(iteration // 8))
        self.window_end = iteration + width - iteration % width
        self.slope_sum = self.image_sum = 0.0
        return estimate


def power_of_two_below(number: int) -> int:
    return 1 << max(number.bit_length() - 1, 0)
