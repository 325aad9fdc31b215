"""The models and the learning journals that a release wrote are still whole."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import adjfree
from tests.helpers import relative_error
from tests.released import cases, learned
from tests.released.release import PINS, SECOND, copy_checkpoint, pinned


@pytest.mark.parametrize("name", learned.MODELS)
def test_a_released_model_is_still_its_operator(name, outside_plugins):
    function, x0 = learned.MODELS[name]
    model = adjfree.Model.load(PINS / SECOND / f"{name}.model")
    assert isinstance(model, LinearOperator)
    assert learned.facts(model) == pinned(SECOND, "models")[name]
    rng, tolerance = np.random.default_rng(0), 1000 * float(np.finfo(x0.dtype).eps)
    x = rng.standard_normal(x0.shape).astype(x0.dtype)
    b = function(x)
    assert relative_error(model @ x.ravel(), b.ravel()) < tolerance
    y = b.ravel() + rng.standard_normal(b.size)
    assert np.vdot(model.H @ y, x) == pytest.approx(np.vdot(y, b), rel=tolerance)
    result = adjfree.solve(function, b, x0=x0, model=model, damp=1.0, rng=0)
    assert (result.converged, result.stages) == (True, ("model",)), result.message


def test_every_released_structure_that_can_be_saved_has_a_sample():
    options = [name.split("/") for name in pinned(SECOND, "config") if "/" in name]
    structures = {name for group, name in options if group == "structure"} - {"auto", "symmetric"}
    assert structures <= {facts["structure"] for facts in pinned(SECOND, "models").values()}


@pytest.mark.parametrize("name", learned.JOURNALS)
def test_a_released_journal_spares_the_evaluations_that_it_holds(name, tmp_path):
    matrix, structure, _ = learned.JOURNALS[name]
    spy, whole = cases.Spy(matrix), cases.Spy(matrix)
    path = copy_checkpoint(PINS / SECOND / f"{name}.journal", tmp_path)
    model = learned.learn(spy, structure, checkpoint=path)
    x = np.random.default_rng(0).standard_normal(matrix.shape[1])
    assert model.exact
    assert relative_error(model @ x, matrix @ x) < 1e-12
    learned.learn(whole, structure)
    assert whole.calls - spy.calls >= pinned(SECOND, "journals")[name]["calls_spared"] / 2 > 0
