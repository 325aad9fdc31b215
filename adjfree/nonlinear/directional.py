"""The Jacobian as an `Operator`: each product is a difference of f, and there is no transpose."""

import numpy as np

from adjfree.core.operator import Operator
from adjfree.linalg.arrays import Array, is_finite
from adjfree.nonlinear.jacobian import Site
from adjfree.nonlinear.simulator import Simulator


class DirectionalDerivative(Operator):
    """J·diag(scales) at the site. No unknown moves further than `step` times its scale.

    Differences near a bound start from a point that is one step inside it. That costs one more
    evaluation, errs no more than a forward difference does, and leaves room for every direction.

    Attributes
    ----------
    scales
        As given, but smaller where the bounds are less than two steps apart.
    cost
        The evaluations for one product.
    """

    def __init__(self, simulator: Simulator, site: Site, scales: Array, step: float) -> None:
        self._simulator, self._step = simulator, step
        self._x, self._value = site.x, site.value
        self.shape, self.dtype = (len(site.value), len(site.x)), site.value.dtype
        self.scales = np.minimum(scales, (simulator.high - simulator.low) / (2 * step))
        self.cost = 1 if simulator.jvp is not None else site.order
        if simulator.jvp is None:
            reach = step * self.scales
            self._x = simulator.feasible(
                np.clip(site.x, simulator.low + reach, simulator.high - reach)
            )
            if self.cost == 1 and not np.array_equal(self._x, site.x):
                self._value = self._checked(simulator.values(self._x[None]))[0]

    @property
    def concurrency(self) -> int:
        return self._simulator.operator.concurrency

    def apply(self, x: Array) -> Array:
        return np.asarray(self.apply_many(x[None])[0])

    def apply_many(self, rows: Array) -> Array:
        simulator = self._simulator
        if simulator.jvp is not None:
            return np.array([simulator.derivative(self._x, row * self.scales) for row in rows])
        largest = np.abs(rows).max(axis=1, keepdims=True)
        lengths = self._step / np.where(largest > 0, largest, 1.0)
        moves = rows * lengths * self.scales
        ahead = simulator.values(self._x + moves)
        if self.cost == 2:
            return self._checked((ahead - simulator.values(self._x - moves)) / (2 * lengths))
        if (failed := np.isnan(ahead[:, 0])).any():  # f may be defined on the other side
            ahead[failed] = simulator.values(self._x - moves[failed])
            lengths[failed] *= -1
        return self._checked((ahead - self._value) / lengths)

    def _checked(self, images: Array) -> Array:
        if not is_finite(images):
            raise self._simulator.cannot_differentiate()
        return images
