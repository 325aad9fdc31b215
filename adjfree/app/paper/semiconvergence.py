"""The best iterate of a run on noisy data, and the one that Morozov's principle would pick."""

import math

from adjfree.core.stop import Progress
from adjfree.linalg.arrays import Array, norm
from adjfree.stops.accuracy import Discrepancy


class Semiconvergence:
    """A callback. It looks at every iteration, where the history holds only some."""

    def __init__(self, truth: Array, noise_level: float) -> None:
        self._truth = truth.reshape(-1)
        self._size = norm(truth) or 1.0
        self._discrepancy = Discrepancy(noise_level)
        self._found: dict[str, float] = {}

    def __call__(self, progress: Progress) -> None:
        error = norm(progress.x.reshape(-1) - self._truth) / self._size
        if error < self._found.get("best_error", math.inf):
            self._found.update(best_error=error, best_iteration=progress.iteration)
        if "morozov_error" not in self._found and self._discrepancy.fires(progress):
            self._found.update(morozov_error=error, morozov_iteration=progress.iteration)

    def metrics(self) -> dict[str, float]:
        """Relative errors and their iterations; Morozov's only if the run got that far."""
        return dict(self._found)
