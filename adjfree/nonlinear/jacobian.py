"""What Gauss-Newton needs of a Jacobian, however that is found."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjfree.learning.model import Model
from adjfree.linalg.arrays import ROUNDING_PEAK, Array, norm
from adjfree.nonlinear.computational_noise import Noise

RESOLVED = 100  # in errors of the columns; such a singular value has two digits
_CONDITION = 1e4  # what is assumed where the condition number is too dear to compute


@dataclass(frozen=True, eq=False)
class Site:
    """A point at which f is to be differentiated, and what is known of f there.

    Attributes
    ----------
    x, value
        The point, and f there without the weights.
    data_size
        The weighted norm beside which a change of f counts as large.
    noise
        The latest measurement of the noise, which may be from another point.
    error
        The weighted norm of the error of an evaluation at this point.
    is_affine
        Whether f has shown no curvature so far, so that long differences are the best.
    is_central
        Whether to pay twice the evaluations for differences of the second order.
    """

    x: Array
    value: Array
    data_size: float
    noise: Noise
    error: float
    is_affine: bool
    is_central: bool

    @property
    def order(self) -> int:
        """That of the truncation error. The best step is the (order + 1)-th root of the noise."""
        return 2 if self.is_central else 1


class Jacobian(ABC):
    """A matrix that stands for the derivative of f, without the weights.

    Attributes
    ----------
    matrix
        An array, a sparse array or a LinearOperator with a transpose.
    column_norms
        Those of the weighted matrix.
    sizes
        The typical size of each unknown. Steps and the trust region are measured in these.
    precision
        The relative error of a typical column, when the matrix was last renewed.
    cost
        The evaluations that the next renewal is expected to take.
    is_whole
        Whether the matrix was right in all directions, so that it can prove x to be a minimum.
    tolerance
        The least gtol that makes sense for it, if it leaves out some directions on purpose.
    """

    matrix: Any
    column_norms: Array
    sizes: Array
    precision: float
    cost: int
    is_whole: bool = True
    tolerance: float = 0.0

    @abstractmethod
    def renew(self, site: Site) -> None:
        """Read the matrix at this point."""

    def update(self, step: Array, change: Array) -> bool:
        """Learn from a step that has changed f by `change`, and say whether the matrix is new."""
        return False

    def enlarge(self, site: Site, aim: float) -> bool:
        """Take in further directions if the residual `aim` needs them; True if it has."""
        return False

    def estimated_level(self, site: Site) -> float:
        """The residual below which its steps would fit noise, if that needs an estimate; or 0."""
        return 0.0

    def resolution(self) -> float:
        """The least singular value, in units of the errors of the columns.

        Near 1, those errors may hide a direction in which the fit would improve.
        """
        return max(1 / (_CONDITION * self.precision), ROUNDING_PEAK)

    def blind_directions(self) -> Array:
        """As rows, each as long as the `sizes`: those along which f may not change at all."""
        return np.empty((0, len(self.sizes)))

    def search_further(self, site: Site) -> bool:
        """Look harder for the effect of unknowns that seem to have none; True if one was found."""
        return False

    def lost_unknowns(self) -> Array:
        """Those to which f has responded before, and no longer does."""
        return np.empty(0, int)

    @abstractmethod
    def model(self) -> Model | None:
        """The matrix as a `Model`, for the result."""


class NoJacobian(Exception):
    """This way of finding the Jacobian does not suit f."""


def broyden(matrix: Array, step: Array, change: Array, sizes: Array) -> Array:
    """The nearest matrix, for unknowns of these sizes, that maps `step` to `change`."""
    scaled = step / sizes
    length = norm(scaled)
    return np.asarray(matrix + np.outer(change - matrix @ step, scaled / length / sizes / length))
