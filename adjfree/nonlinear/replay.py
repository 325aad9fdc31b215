"""The checkpoint of a nonlinear run: a journal of every value of f that was paid for.

The run depends on nothing but its arguments, its seed and those values. So a resumed run starts
afresh, asks for the same points, and takes their values from the journal until that ends.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.learning.journal import Journal, digest
from adjfree.linalg.arrays import Array, is_finite

_NOISES = 10  # two evaluations that differ by more than this many times the noise are of two maps
_OTHER_MACHINE = 1e-9  # sums in another order may differ by this share, whatever the noise
_LOOSEST = 1e-2  # the share that is allowed before the noise has been measured


class Replay:
    """Opens the journal at `path`, which must be one of this `problem`, or begins it.

    Attributes
    ----------
    seed
        That of the run which began the journal.
    noise
        The norm of the noise of f, as far as the run knows it.
    """

    def __init__(
        self, path: Path, problem: dict[str, Any], seed: int, image_type: np.dtype[Any]
    ) -> None:
        problem = {**problem, "the type of f": image_type.name}
        self._journal = Journal(path, {"nonlinear problem": problem, "seed": seed})
        self._unknowns = problem["unknowns"]
        self._last: tuple[Array, Array] | None = None
        self.seed: int = self._journal.header["seed"]
        self.noise = math.inf
        saved = self._journal.header["nonlinear problem"]
        if differing := [name for name in problem | saved if saved.get(name) != problem.get(name)]:
            raise self._foreign(", ".join(differing))

    @property
    def fault(self) -> str:
        """A sentence for the user if the journal could not be written, else empty."""
        return self._journal.fault

    def recall(self, key: Array, image: Array) -> bool:
        """Fill in the image of a point, or of a point and a direction, if it was recorded."""
        is_known = self._journal.recall(digest(key), image, keep=True)
        if is_known and len(key) == self._unknowns and is_finite(image):
            self._last = key.copy(), image.copy()
        return is_known

    def record(self, key: Array, image: Array) -> None:
        self._journal.record(digest(key), image)

    def take_last(self) -> tuple[Array, Array] | None:
        """The latest point whose value came from the journal and has not been checked."""
        last, self._last = self._last, None
        return last

    def require_same(self, gap: float, size: float) -> None:
        """Refuse the journal if a value of this size has changed by `gap` since it was recorded."""
        if gap > min(_NOISES * self.noise + _OTHER_MACHINE * size, _LOOSEST * size):
            raise self._foreign("f")

    def _foreign(self, what: str) -> InputError:
        return InputError(
            f"the checkpoint {self._journal.path} belongs to another problem: it differs in "
            f"{what}. It is left as it is; move it away or choose another path"
        )
