"""The gains of any samples, by least squares on the images of a few random x."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, norm, real_type
from adjfree.linalg.least_squares.cgls import cgls_iterates
from adjfree.structures.fourier_samples.transforms import Samples

_EQUATIONS = 2  # for each unknown; CGLS then gains a digit in five steps, and with 1.2 in twenty
_MOST_STEPS = 60  # of CGLS; slower progress calls for more probes
_SINGLE = np.dtype(np.complex64)
ROUND_ACCURACY = 1e-5  # of one round, which works in single precision


def probe_count(channels: Sequence[Samples]) -> int:
    return math.ceil(_EQUATIONS / min(channel.coverage for channel in channels))


class GainRegression:
    """`gains` has one for each channel, whose samples are these `rows` of b."""

    def __init__(self, box: BlackBox, channels: Sequence[Samples], rows: Sequence[Array]) -> None:
        self._box, self._channels, self._rows = box, channels, rows
        self._probes: list[Array] = []
        self._images: list[Array] = []
        self.gains = [np.zeros(box.d, box.image_type) for _ in channels]

    def add_probes(self, count: int) -> None:
        """Together they are equally strong at each point, which keeps the condition number low."""
        box, parts = self._box, 1 + (self._box.dtype.kind == "c")
        probes = box.rng.standard_normal((count, parts * box.d), real_type(box.dtype)).view(
            box.dtype
        )
        probes *= math.sqrt(count) / np.linalg.norm(probes, axis=0)
        self._images += box.images(probes)
        self._probes += list(probes)

    def improve(self, accuracy: float) -> bool:
        """One round of iterative refinement towards this accuracy. Whether it kept pace."""
        pairs = zip(self._channels, self._rows, strict=True)
        kept_pace = [self._improve(at, *pair, accuracy) for at, pair in enumerate(pairs)]
        return all(kept_pace)

    def _improve(self, at: int, channel: Samples, rows: Array, accuracy: float) -> bool:
        # Samples that crowd into one cell share its weight, as in density compensation.
        cells = channel.cells
        shares = 1 / np.sqrt(np.bincount(cells)[cells])
        even, gain = channel.weighted(shares.astype(_SINGLE)), self.gains[at]
        residual = np.array([image[rows] for image in self._images]) / channel.weights * shares
        if gain.any():
            residual -= [even.matvec(gain * probe) for probe in self._probes]
        if not (size := norm(residual)):
            return True
        probes = np.array(self._probes, _SINGLE)

        def apply(step: Array) -> Array:
            self._box.pause()
            return np.array([even.matvec(step * probe) for probe in probes])

        def adjoint(parts: Array) -> Array:
            pulled = np.zeros(len(gain), _SINGLE)
            for probe, part in zip(probes, parts, strict=True):
                pulled += probe.conj() * even.rmatvec(part)
            return pulled

        enough, before = accuracy * norm(gain) / size, np.zeros(len(gain), _SINGLE)
        iterates = cgls_iterates(apply, adjoint, (residual / size).astype(_SINGLE), 0.0)
        for step, _ in islice(iterates, _MOST_STEPS):
            change, before = norm(step - before), step.copy()
            # What is left is about as large as the last change.
            if has_ended := change <= max(enough, max(accuracy, ROUND_ACCURACY) * norm(step)):
                break
        self.gains[at] = gain + size * before.astype(gain.dtype)
        return has_ended
