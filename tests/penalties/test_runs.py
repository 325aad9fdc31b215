"""Budgets, models, passes and interruptions, with bounds and penalties."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage, optimize, sparse

import adjfree
from tests.helpers import relative_error

TRUTH = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((8, 8)))
OPTIONS = {
    "x_shape": TRUTH.shape,
    "penalty": "tv",
    "strength": 0.01,
    "bounds": (0.1, 0.7),
    "rng": 0,
}


def blur(x):
    return ndimage.uniform_filter(x, 3, mode="constant")


B = blur(TRUTH) + 0.02 * np.random.default_rng(1).standard_normal(TRUTH.shape)


@pytest.fixture(scope="module")
def whole():
    return adjfree.solve(blur, B, **OPTIONS)


def is_within_bounds(x):
    return 0.1 <= float(x.min()) <= float(x.max()) <= 0.7


@pytest.mark.parametrize(
    ("limits", "status"),
    [({"maxiter": 3}, "max_iterations"), ({"adjoint": blur, "max_evals": 90}, "max_evaluations")],
)
def test_a_budget_keeps_the_progress(whole, limits, status):
    result = adjfree.solve(blur, B, **OPTIONS, **limits)
    assert result.status == status
    assert is_within_bounds(result.x)
    assert relative_error(result.x, whole.x) < 0.05
    assert result.residual_norm == pytest.approx(np.linalg.norm(blur(result.x) - B))


def test_an_interruption_of_the_search_keeps_x_and_the_strength():
    def interrupt(progress):
        if progress.iteration == 8:
            raise KeyboardInterrupt

    with pytest.raises(adjfree.Interrupted) as caught:
        adjfree.solve(blur, B, **{**OPTIONS, "strength": "auto"}, callback=interrupt)
    result = caught.value.result
    assert is_within_bounds(result.x)
    assert relative_error(result.x, TRUTH.clip(0.1, 0.7)) < 0.2
    assert result.strength > 0


def test_a_resumed_run_keeps_its_strength(tmp_path):
    options = {**OPTIONS, "strength": "auto"}
    uncut = adjfree.solve(blur, B, **options)
    adjfree.solve(blur, B, maxiter=uncut.iterations - 1, checkpoint=tmp_path / "run", **options)
    resumed = adjfree.solve(blur, B, checkpoint=tmp_path / "run", **options)
    assert resumed.converged
    assert resumed.strength == uncut.strength
    assert np.array_equal(resumed.strength_curve.scores, uncut.strength_curve.scores)
    assert relative_error(resumed.x, uncut.x) < 1e-4


def test_a_strength_from_half_a_model_is_chosen_anew_on_resuming(tmp_path):
    rng = np.random.default_rng(0)
    A = sparse.random_array((900, 900), density=4 / 900, rng=rng, format="csr")
    b = A @ rng.standard_normal(900) + 0.01 * rng.standard_normal(900)
    solve = partial(adjfree.solve, A.__matmul__, b, 900, penalty="ridge", rng=0)
    assert not solve(max_evals=80, checkpoint=tmp_path / "run").converged
    resumed = solve(checkpoint=tmp_path / "run")
    assert resumed.converged
    assert resumed.strength == pytest.approx(solve().strength, rel=0.1)


def test_every_budget_leaves_an_evaluation_for_the_last_x():
    def instruments(x):  # a model of the first part alone needs corrections
        return {"image": ndimage.uniform_filter(x, 3)[::2], "sums": x.sum(axis=0)}

    options = {**OPTIONS, "penalty": "smooth", "gtol": 1e-8}
    for budget in range(39, 46):
        result = adjfree.solve(instruments, instruments(TRUTH), max_evals=budget, **options)
        misfit = [part.ravel() for part in instruments(result.x - TRUTH).values()]
        assert result.residual_norm == pytest.approx(np.linalg.norm(np.concatenate(misfit)))


def test_single_precision_keeps_the_bounds_and_the_model(whole):
    result = adjfree.solve(blur, B.astype(np.float32), **OPTIONS)
    assert (result.status, result.stages, result.x.dtype) == ("stationary", ("learn",), np.float32)
    assert is_within_bounds(result.x)
    assert relative_error(result.x, whole.x) < 1e-3


def test_the_verdict_is_for_a_and_not_for_a_model_of_another(whole):
    def other(x):
        return blur(x) + 3e-3 * np.roll(x, 5)

    reference = adjfree.solve(other, B, **OPTIONS)
    assert relative_error(whole.x, reference.x) > 1e-3
    short = adjfree.solve(other, B, model=whole.model, structure="dense", max_evals=60, **OPTIONS)
    assert not short.converged
    assert relative_error(short.x, reference.x) < relative_error(whole.x, reference.x) / 2
    tight = {"model": whole.model, "structure": "dense", "memory": 400_000}
    corrected = adjfree.solve(lambda x: other(x) + 1e-9 * x.sum(), B, **tight, **OPTIONS)
    assert (corrected.status, corrected.stages[-1]) == ("stationary", "passes")
    assert corrected.evaluations < 8 * TRUTH.size
    assert relative_error(corrected.x, reference.x) < 3e-4


def test_without_room_for_a_matrix_passes_serve_as_the_transpose():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((400, 60)), rng.standard_normal(400)
    result = adjfree.solve(A.__matmul__, b, 60, bounds=(0, None), memory=60_000)
    assert (result.status, result.stages[-1]) == ("stationary", "passes")
    assert relative_error(result.x, optimize.nnls(A, b)[0]) < 1e-4
    assert "a pass of 60 evaluations" in result.message


def test_a_budget_below_a_pass_keeps_to_the_bounds():
    A = np.random.default_rng(0).standard_normal((80, 60))
    result = adjfree.solve(A.__matmul__, np.ones(80), 60, bounds=(1, 2), max_evals=50)
    assert result.status == "max_evaluations"
    assert 1 <= result.x.min() <= result.x.max() <= 2
    assert result.residual_norm <= np.linalg.norm(A.sum(axis=1) - 1) * (1 + 1e-12)
    assert "a pass of 60 evaluations" in result.message


def test_without_gtol_an_exact_model_is_not_blamed():
    result = adjfree.solve(blur, B, **{**OPTIONS, "penalty": "smooth"}, gtol=0)
    assert (result.status, result.stages) == ("stalled", ("learn",))
    assert "no gtol" in result.message


def test_many_right_hand_sides_share_the_model(whole):
    first, second = adjfree.solve_many(blur, [0.9 * B, B], **OPTIONS)
    assert first.converged
    assert second.evaluations < 20
    assert relative_error(second.x, whole.x) < 1e-3
