"""The Jacobian of a map that smooths: its images of a few smooth functions."""

import math

import numpy as np

from adjfree.learning.box import MeteredBox
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.filter_factors import FilterFactors
from adjfree.nonlinear.jacobian import NoJacobian, Site, broyden
from adjfree.nonlinear.structured_jacobian import Learned
from adjfree.solvers.reduced.images import LOWEST, STANDS_OUT
from adjfree.structures.reduced_basis import NAME, ReducedBasis, Reduction, smooth_basis

_FIRST_SIZE, _GROWTH = 32, 1.5
_JACOBIANS = 3  # without a noise level, the basis is as large as a budget for so many allows


class Reduced(Learned):
    """It grows until the data can be fitted, and learns from each step by Broyden's update."""

    tolerance = 0.03  # a gain of 0.1% of the objective is below what the basis leaves out
    _reduction: Reduction | None = None

    def renew(self, site: Site) -> None:
        box, derivative = self._box(site)
        objective, self._scales = self._state.objective, derivative.scales
        if self._reduction is None:
            basis = smooth_basis(self._state.system.geometry).resized(_FIRST_SIZE)
            images = self._first_images(box, basis.functions(0, len(basis)))
        else:
            basis, images = self._reduction.basis, self._reduction.images[:0]
        size = len(basis) if objective.noise_level else max(len(basis), self._planned_size())
        self._grow(box, Reduction(basis.resized(len(images)), images), size)
        self.precision, self._cost_of_a_function = box.precision, derivative.cost
        # The noise level is proved by f itself, and a quadratic penalty asks for no rough x.
        self.is_whole = objective.seeks_noise_level and objective.quadratic

    @property
    def cost(self) -> int:  # type: ignore[override]
        assert self._reduction is not None
        return len(self._reduction.images) * self._cost_of_a_function

    def update(self, step: Array, change: Array) -> bool:
        assert self._reduction is not None
        basis, scales = self._reduction.basis, self._scales
        coefficients = basis.coefficients(np.divide(step, scales, where=scales > 0, out=0 * step))
        if not coefficients.any():
            return False
        images = broyden(self._reduction.images.T, coefficients, change, np.ones(len(basis))).T
        self._hold(Reduction(basis, images))
        return True

    def enlarge(self, site: Site, aim: float) -> bool:
        """A basis that can only just reach the aim would bend x to it, so a third must be spare."""
        assert self._reduction is not None
        first = size = len(self._reduction.images)
        while aim and self._fit(site, int(size / _GROWTH)).at_level(aim) is None:
            wanted = min(int(_GROWTH * size), size + self._affordable(), self._state.dim // 2)
            if wanted <= size:
                break
            self._grow(self._box(site)[0], self._reduction, wanted)
            if size == (size := len(self._reduction.images)):
                break
        return size > first

    @property
    def _wants_entries(self) -> bool:
        return False

    def resolution(self) -> float:
        return math.inf  # central differences would not bring back what it leaves out

    def estimated_level(self, site: Site) -> float:
        assert self._reduction is not None
        fit = self._fit(site, len(self._reduction.images))
        return fit.residual_norm(min(fit.strengths(), key=fit.score))

    def _first_images(self, box: MeteredBox, functions: Array) -> Array:
        """Any m functions fit m data. Only images that fall off show that smooth ones are right."""
        rough = box.rng.choice([-1.0, 1.0], box.d) / math.sqrt(box.d)
        images = box.evaluate(np.vstack([functions[: LOWEST.stop], rough]))
        if norm(lowest := images[LOWEST]) <= math.sqrt(STANDS_OUT * len(lowest)) * norm(images[-1]):
            raise NoJacobian
        self._rough = rough, images[-1]
        return images[:-1]

    def _planned_size(self) -> int:
        return min(self._affordable() // _JACOBIANS, self._state.dim // 2)

    def _affordable(self) -> int:
        """The further functions that the budget and the memory allow, with half left for steps."""
        bytes_each = self._simulator.latest.nbytes + 8 * self._state.dim
        return int(min(self._simulator.plannable / 2, self._state.model_room / (4 * bytes_each)))

    def _grow(self, box: MeteredBox, known: Reduction, size: int) -> None:
        basis = known.basis.resized(size)
        functions = (basis.functions(at, at + 1) for at in range(len(known.images), len(basis)))
        self._hold(Reduction(basis, np.vstack([known.images, *box.images(functions)])))

    def _hold(self, reduction: Reduction) -> None:
        self._reduction, (rough, image) = reduction, self._rough
        shapes = self._state.objective.x_shape, self._simulator.b_shape
        model = Model(NAME, ReducedBasis(), reduction.parameters, *shapes, reduction.images.dtype)
        model.error = norm(image - reduction.matvec(rough)) / (norm(image) or 1.0)
        model.evaluations = len(reduction.images)
        self._take(model, self._scales)

    def _fit(self, site: Site, size: int) -> FilterFactors:
        """The fits of the residual by the first functions."""
        assert self._reduction is not None
        simulator = self._simulator
        residual = simulator.weighed(self._state.objective.b.ravel() - site.value)
        columns = np.ascontiguousarray(simulator.weighed(self._reduction.images[:size])).view(float)
        data = len(residual) if simulator.weights is None else np.count_nonzero(simulator.weights)
        rows = int(data) * columns.shape[1] // len(residual)
        return FilterFactors(columns.T, residual.view(float), rows, None, 0.0)
