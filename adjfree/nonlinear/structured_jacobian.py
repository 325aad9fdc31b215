"""A Jacobian with a structure: learned once from differences, then refitted on its pattern."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from adjfree.core.structure import Structure
from adjfree.engine.calling.meter import Meter
from adjfree.engine.calling.system import Survey
from adjfree.engine.state import RunState
from adjfree.learning.box import MeteredBox
from adjfree.learning.model import Model
from adjfree.learning.search import Search
from adjfree.linalg import norms
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix
from adjfree.nonlinear.computational_noise import LONGEST_STEP
from adjfree.nonlinear.directional import DirectionalDerivative
from adjfree.nonlinear.jacobian import Jacobian, NoJacobian, Site
from adjfree.nonlinear.simulator import Simulator
from adjfree.solvers.outer.model_entries import sparse_entries

_USEFUL = 0.3  # the error of a model whose steps still take most of what can be fitted
_GOOD = 0.03  # with such an error, steps are predicted as well as by the Jacobian itself
_SURE = 0.1  # of an error that is harmless for the steps; it then hides no gain that matters
_PROVING = 1e-4  # the largest error that can vouch for a minimum, unless the noise explains more
_READABLE = 1e-2  # forward differences that err by more hide the structure
_NOISES = 10  # a model with up to this many times the error of a difference has missed nothing
_TESTS = 4  # evaluations that a refit takes beyond those for the entries of one row


class Learned(Jacobian):
    """The unknowns of each of the `parts` of x share one size, which keeps a convolution one.

    The others keep their `sizes`, or follow their own values where `has_own_size`.
    """

    def __init__(
        self,
        state: RunState,
        simulator: Simulator,
        sizes: Array,
        parts: Sequence[slice],
        has_own_size: Array,
        diff_step: float | None,
        structure: str | Structure,
    ) -> None:
        self._state, self._simulator, self._parts = state, simulator, parts
        self._diff_step, self._structure = diff_step, structure
        self._model: Model | None = None
        self.is_refitted = False
        self._has_own_size = has_own_size
        self._shared = {
            part.start: norm(sizes[part]) / math.sqrt(len(sizes[part])) for part in parts
        }
        self.sizes, self.column_norms = sizes.copy(), np.zeros(len(sizes))

    def renew(self, site: Site) -> None:
        if self._best_step(site)[1] > _READABLE:
            site = replace(site, is_central=True)
        box, derivative = self._box(site)
        # Only f can show that a noise level is met. Any other claim rests on the model.
        harmless = self._harmless_error(site)
        goal = harmless if self._state.objective.is_residual_norm else _SURE * harmless
        # A symmetric model would pay an evaluation for each of its products.
        search = Search(
            box,
            self._structure,
            with_pass=False,
            without=["symmetric"],
            earlier=self._model,
            goal=goal,
        )
        if (model := search.run()) is None or model.error > _USEFUL or model.calls_operator:
            raise NoJacobian
        self.cost = derivative.cost * (box.spent if self._model else _refit_cost(model, box.spent))
        self.precision = max(model.error, box.precision)
        self.is_whole = model.error <= max(_PROVING, _SURE * harmless, _NOISES * box.precision)
        self.tolerance, self.is_refitted = model.error, self._model is not None
        self._take(model, derivative.scales)

    def _harmless_error(self, site: Site) -> float:
        """The error that does no harm on the way to a noise level, since f corrects each step.

        Data with the relative noise δ are fitted by the singular values down to about √δ of the
        largest.
        """
        return min(_USEFUL * math.sqrt(self._state.objective.noise_level / site.data_size), _GOOD)

    @property
    def _wants_entries(self) -> bool:
        """Only entries can be factorised, as an exact fit by an ill-conditioned stencil needs."""
        return self._state.objective.seeks_least_residual

    def model(self) -> Model | None:
        if self._model is None or self.matrix is self._unscaled:
            return self._model
        if not sparse.issparse(self.matrix):
            return None
        model = Model.from_matrix(self.matrix, self._model.x_shape, self._model.b_shape, self.cost)
        model.error, model.exact = self.precision, False
        return model

    def _box(self, site: Site) -> tuple[MeteredBox, DirectionalDerivative]:
        """The differences at the site, as the structures see any operator."""
        state, simulator = self._state, self._simulator
        np.maximum(self.sizes, np.abs(site.x), out=self.sizes, where=self._has_own_size)
        for part in self._parts:
            size = norm(site.x[part]) / math.sqrt(len(site.x[part]))
            self.sizes[part] = max(size, self._shared.get(part.start, 0.0))
            self._shared[part.start] = self.sizes[part.start]
        (step, precision), unit = self._best_step(site), float(self.sizes.max())
        derivative = DirectionalDerivative(simulator, site, self.sizes / unit, step * unit)
        meter = Meter(derivative, simulator.b_shape)
        meter.max_evals = (simulator.plannable + 1) / derivative.cost
        box = MeteredBox(
            meter,
            Survey(site.value.dtype, precision),
            state.objective.x_shape,
            real_unknowns=True,
            memory=state.model_room // 2,  # the model before it is still there
            rng=state.rng,
            pause=state.pause,
            geometry=state.system.geometry,
            stated_precision=precision,
        )
        return box, derivative

    def _best_step(self, site: Site) -> tuple[float, float]:
        """The step that balances noise and truncation, and the error of its difference."""
        noise = site.noise
        if self._simulator.jvp is not None:
            return LONGEST_STEP, self._simulator.jvp_precision
        slope = norm(self.column_norms * self.sizes) or noise.slope or site.data_size
        reach = min(noise.slope / noise.curvature, 1.0) if noise.curvature and noise.slope else 1.0
        step = reach * (2 * site.error / (slope * reach)) ** (1 / (site.order + 1))
        step = self._diff_step or (LONGEST_STEP if site.is_affine else min(step, LONGEST_STEP))
        truncation = 0.0 if site.is_affine else (step / reach) ** site.order
        return step, max(2 * site.error / (slope * step), noise.precision) + truncation

    def _take(self, model: Model, scales: Array) -> None:
        """The model is one of J·diag(scales)."""
        self._model, weights = model, self._simulator.weights
        entries = model.matrix
        if entries is None and self._wants_entries:
            entries = sparse_entries(model, self._state.model_room // 4, self._state.pause)
        self.matrix = self._unscaled = model if entries is None else entries
        factors = np.divide(1, scales, where=scales > 0, out=np.zeros_like(scales))
        if (factors != 1).any():
            diagonal = sparse.diags_array(factors)
            self.matrix = self.matrix @ (
                aslinearoperator(diagonal) if entries is None else diagonal
            )
        if weights is None:
            self.column_norms = model.column_norms * factors
        elif entries is not None:
            self.column_norms = norms.column_norms(norms.canonical(self.matrix), weights)
        else:
            weighted = aslinearoperator(sparse.diags_array(weights)) @ self.matrix
            self.column_norms = Matrix(weighted).column_norms


def _refit_cost(model: Model, learning_cost: int) -> int:
    """A forecast, for as long as no refit has shown it."""
    if not sparse.issparse(model.matrix):
        return learning_cost // 2
    return int(np.diff(sparse.csr_array(model.matrix).indptr).max()) + _TESTS
