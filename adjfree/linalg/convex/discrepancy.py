"""The strength at which the residual meets the noise level (Morozov's principle)."""

import math
from collections.abc import Generator

from adjfree.linalg.convex.continuation import Continuation
from adjfree.linalg.convex.methods import is_small

_BAND = 1e-3  # how near the residual must come; a noise level is never known better
_FINE_BAND = 1e-6  # for a small problem, where another trial costs next to nothing
_ROUGH_BAND = 2e-3  # about as near as rough trials can tell
_LONGEST_STEP = math.log(10)  # a trial is quick only if it starts from a neighbour
_LEAST_SLOPE = 1e-3  # of log residual by log strength; on a plateau the longest step is taken
_MOST_TRIALS = 60  # the whole range by the longest steps, and as many to close in


def meet_level(path: Continuation, ceiling: float) -> Generator[None, None, bool]:
    """Move `path` to the strength with ‖r‖ just under `ceiling`. False if there is none.

    The residual rises with the strength, so a secant method on their logarithms, kept within a
    bracket, finds it: first with rough solves, then with full ones. If the strongest penalty
    leaves less than the level, that is the answer.
    """
    level, slope = ceiling / (1 + _BAND), 0.0
    last_band = _FINE_BAND if is_small(path.problem) else _BAND
    for goal, band in ((path.rough, _ROUGH_BAND), (path.problem.goal, last_band)):
        strength, low, high, last = path.strength, -math.inf, math.inf, None
        for _ in range(_MOST_TRIALS):
            point = yield from path.trial(strength, path.point, goal)
            path.strength, path.point = strength, point
            here = math.log(strength)
            excess = math.log(max(path.residuals[strength] / level, _BAND))
            if abs(math.expm1(excess)) <= band or (
                excess < 0 and path.is_strongest(strength, point)
            ):
                break
            if excess > 0 and path.is_weakest(strength):
                return False
            low, high = (low, here) if excess > 0 else (here, high)
            if high - low <= band:  # the residual grows no faster than the strength
                break
            if last is not None:
                slope = (excess - last[1]) / (here - last[0])
            step = min(abs(excess) / max(slope, _LEAST_SLOPE), _LONGEST_STEP)
            there, last = here - math.copysign(step, excess), (here, excess)
            strength = math.exp(there if low < there < high else (low + high) / 2)
    return path.residuals[path.strength] <= ceiling
