"""`auto` on a model of A: learned, given, or shared between several b."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import adjfree
from adjfree import InputError, Interrupted, solve, solve_many
from tests.helpers import Counted, normal, relative_error, solve_black_box

M, D = 800, 600
RNG = np.random.default_rng(0)
BANDED = sparse.diags_array(RNG.uniform(1, 2, (2, D)), offsets=[0, -1], shape=(D + 1, D))
BANDED = sparse.vstack([BANDED, sparse.eye_array(M - D - 1, D)]).toarray()
B = normal(RNG, M)
BEST = np.linalg.lstsq(BANDED, B)[0]


def solve_banded(matrix=BANDED, b=B, **options):
    function = Counted(matrix)
    result = solve(function, b, D, rng=0, **options)
    assert result.evaluations == function.calls or "checkpoint" in options
    return result


def test_a_learned_model_gives_the_least_squares_solution_without_a_pass():
    result = solve_banded()
    assert (result.status, result.stages, result.model.exact) == ("stationary", ("learn",), True)
    assert result.evaluations < 100
    assert relative_error(result.x, BEST) < 1e-5


def stray_entry(matrix):
    matrix[7, 400] += 1e-4


def faint_column(matrix):
    matrix[:, 500] = 1e-9 * np.cos(np.arange(M))


def full_rows(matrix):
    matrix[-3:] = normal(np.random.default_rng(1), (3, D))


def faint_dense_part(matrix):
    matrix += 1e-6 * normal(np.random.default_rng(1), matrix.shape)


@pytest.mark.parametrize("spoil", [stray_entry, faint_column, full_rows, faint_dense_part])
def test_an_almost_structured_operator_ends_at_the_true_solution(spoil):
    spoil(matrix := BANDED.copy())
    norms = np.linalg.norm(matrix, axis=0)
    result = solve_banded(matrix)
    assert result.converged
    assert relative_error(norms * result.x, np.linalg.lstsq(matrix / norms, B)[0]) < 1e-5
    assert result.evaluations <= 1.5 * D + 50


@pytest.mark.parametrize("missed", [0.1, 1e-12], ids=["entry", "column"])
def test_the_verdict_does_not_rest_on_the_test_of_the_model(monkeypatch, missed):
    from adjfree.learning.validation import Measurement

    matrix = BANDED * (np.arange(D) != 400) if missed < 1e-6 else BANDED.copy()
    model = solve_banded(matrix).model
    matrix[7, 400] += missed
    passed = Measurement(0.0, exact=True)
    monkeypatch.setattr("adjfree.solvers.stages.learned.measure", lambda *_: passed)
    result = solve_banded(matrix, model=model)
    norms = np.linalg.norm(matrix, axis=0)
    assert result.converged
    assert relative_error(norms * result.x, np.linalg.lstsq(matrix / norms, B)[0]) < 1e-5


def test_an_operator_without_structure_pays_little_for_the_attempt():
    matrix = normal(RNG, (450, 400))
    result = solve_black_box(matrix, B[:450], "auto")
    assert (result.converged, result.stages) == (True, ("capture",))
    assert result.evaluations <= 1.05 * 400 + 40
    assert_allclose(result.model @ np.ones(400), matrix.sum(axis=1), atol=1e-12)


def test_a_model_is_reused_for_a_few_evaluations():
    model = adjfree.learn(BANDED.__matmul__, D)
    result = solve_banded(model=model)
    assert (result.converged, result.stages, result.model) == (True, ("model",), model)
    assert result.evaluations <= 15
    assert relative_error(result.x, BEST) < 1e-5


@pytest.mark.parametrize("change", [1e-3, 3])
def test_the_model_of_another_operator_is_noticed(change):
    other = BANDED * (1 + change * RNG.random(BANDED.shape))
    result = solve_banded(other, model=solve_banded().model)
    assert "does not match A" in result.message
    assert relative_error(result.x, np.linalg.lstsq(other, B)[0]) < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": BANDED}, "model must be a Model"),
        ({"model": adjfree.learn(np.cumsum, 5)}, "another operator"),
        ({"model": adjfree.learn(np.cumsum, 5), "solver": "rd"}, "rd takes no model"),
        ({"structure": "banded"}, "unknown structure 'banded'"),
        ({"structure": "sparse", "solver": "probe"}, "probe takes no structure"),
        ({"adjoint": BANDED.T}, "adjoint must be a function"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        solve_banded(**options)


@pytest.mark.parametrize(("error", "stage"), [(0, "cgls"), (1e-2, "guided")])
def test_an_adjoint_is_used_if_exact_and_is_a_guide_if_not(error, stage):
    transpose = (BANDED * (1 + error * RNG.random(BANDED.shape))).T
    b = BANDED @ BEST
    result = solve_banded(b=b, adjoint=transpose.__matmul__, rtol=1e-3)
    assert (result.status, result.stages[0]) == ("residual", stage)


@pytest.mark.parametrize("form", ["real x", "complex x"])
def test_complex_images(form):
    matrix = BANDED * np.exp(1j * RNG.random(BANDED.shape))
    b = B + 1j * B[::-1]
    if form == "real x":
        expected = np.linalg.lstsq(np.vstack([matrix.real, matrix.imag]), np.r_[b.real, b.imag])[0]
    else:
        expected = np.linalg.lstsq(matrix, b)[0]
    for solver in ("auto", "capture"):
        result = solve_banded(matrix, b, x0=np.zeros(D, expected.dtype), solver=solver)
        assert result.converged
        assert relative_error(result.x, expected) < 1e-5
        assert_allclose(result.model @ np.ones(D), matrix.sum(axis=1), atol=1e-12)


def test_an_interrupted_learning_resumes_without_paying_again(tmp_path):
    whole, calls = solve_banded(structure="sparse"), []

    def function(x):
        calls.append(None)
        if len(calls) == whole.evaluations - 12:
            raise KeyboardInterrupt
        return BANDED @ x

    call = {"rng": 0, "structure": "sparse", "checkpoint": tmp_path / "c"}
    with pytest.raises(Interrupted):
        solve(function, B, D, **call)
    result = solve(function, B, D, **call)
    assert_allclose(result.x, whole.x, atol=1e-12)
    assert len(calls) <= whole.evaluations + 8


def test_a_larger_budget_lets_a_resumed_run_learn(tmp_path):
    assert not solve_banded(max_evals=12, checkpoint=tmp_path / "c").converged
    result = solve_banded(checkpoint=tmp_path / "c")
    assert result.evaluations < 100
    assert relative_error(result.x, BEST) < 1e-5


@pytest.mark.parametrize("matrix", [BANDED, BANDED[:D] + np.eye(D), normal(RNG, (90, 60))], ids=len)
def test_several_b_share_one_model(matrix):
    function, sides = Counted(matrix), normal(RNG, (4, len(matrix)))
    results = solve_many(function, sides, matrix.shape[1])
    for b, result in zip(sides, results, strict=True):
        assert result.converged
        assert relative_error(result.x, np.linalg.lstsq(matrix, b)[0]) < 1e-4
    assert max(result.evaluations for result in results[1:]) <= 15
    assert function.calls == sum(result.evaluations for result in results)


def test_a_bad_b_among_several_loses_no_result():
    with pytest.raises(InputError, match="NaN") as caught:
        solve_many(np.cumsum, [[1, 3, 6], [1, np.nan, 1]], 3)
    assert_allclose(caught.value.results[0].x, [1, 2, 3])
    with pytest.raises(InputError, match="noise_level has 1 entries, but bs has 2"):
        solve_many(np.cumsum, np.ones((2, 3)), 3, noise_level=[0.1])


def test_a_symmetric_operator_is_its_own_transpose_where_nothing_else_fits():
    part = normal(RNG, (D, D)) / np.sqrt(D)
    matrix, weights = np.eye(D) + 0.1 * (part + part.T), RNG.uniform(1, 2, D)
    result = solve_banded(matrix, B[:D], weights=weights)
    assert (result.status, result.stages, result.model) == ("residual", ("learn",), None)
    assert result.evaluations < D / 4


def test_a_model_from_single_precision_still_belongs_to_its_operator():
    model = adjfree.learn(lambda x: (BANDED @ x).astype(np.float32), D, rng=0)
    result = solve_banded(model=model)
    assert result.converged
    assert "does not match" not in result.message


def test_a_symmetric_model_is_held_to_this_operator_and_this_budget():
    square = normal(np.random.default_rng(3), (210, 210))
    function, b = Counted(square @ square.T / 210 + np.eye(210)), B[:210]
    model = adjfree.learn(function, 210, structure="symmetric")
    function.calls = 0
    result = solve(function, b, 210, model=model, bounds=(0, None), max_evals=30)
    assert result.evaluations == function.calls <= 30
    assert "does not match" in solve(Counted(square), b, 210, model=model).message


def test_solve_many_learns_at_the_first_b_that_needs_any_work():
    easy = np.eye(D) + 0.1 * np.eye(D, k=1)
    results = solve_many(Counted(easy), [np.zeros(D), B[:D], B[-D:]], D, rng=0)
    assert [result.stages for result in results] == [(), ("learn",), ("model",)]


@pytest.mark.parametrize("seed", range(3))
def test_the_rounding_of_a_model_in_single_precision_does_not_stall_a_fit(seed):
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array((3000, 1500), density=3e-3, rng=rng, dtype=np.float32).tocsr()
    units = np.where(np.arange(1500) == 700, 1e-3, 1).astype(np.float32)
    b = normal(rng, 3000).astype(np.float32)
    result = solve(lambda x: matrix @ (units * x), b, 1500, rng=seed)
    assert (result.status, result.stages) == ("stationary", ("learn",))
    double = matrix.astype(float)
    best = sparse.linalg.lsqr(double, b.astype(float), atol=1e-10, btol=1e-10)[3]
    assert np.linalg.norm(double @ (units * result.x) - b) <= 1.0001 * best


@pytest.mark.parametrize("options", [{"noise_level": 3.0}, {"bounds": (-50, None)}])
def test_a_hole_in_the_data_stays_empty(options):
    """An FFT leaves rounding in the columns that no datum sees, which must not be scaled up."""
    rng, weights = np.random.default_rng(0), np.ones((2, 300))
    kernels, b = rng.random((2, 5)) + 3 * np.eye(2, 5, 2), normal(rng, (2, 300))
    weights[:, 100:130] = 0

    def frames(x):
        return np.array([np.convolve(x, kernel, "same") for kernel in kernels])

    result = solve(frames, b, 300, weights=weights, rng=0, max_seconds=20, **options)
    matrix = np.array([(weights * frames(unit)).ravel() for unit in np.eye(300)]).T
    assert (result.status, result.stages) == ("stationary", ("learn",))
    assert relative_error(result.x, np.linalg.lstsq(matrix, (weights * b).ravel())[0]) < 1e-5


def test_the_captured_model_keeps_the_columns_that_the_weights_hide():
    weights = np.where(np.arange(60) // 20 == 1, 0.0, 1.0)

    def blur(x):
        return np.fft.irfft(np.fft.rfft(x) * np.fft.rfft([3.0, 1.0], 60))

    result = solve(blur, B[:60], 60, weights=weights, solver="capture")
    assert result.converged
    assert not result.x[20:39].any()
    assert_allclose(result.model @ B[:60], blur(B[:60]), atol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, Counted])
def test_weights_and_a_penalty_do_not_copy_a_matrix_beyond_the_memory(form):
    matrix, weights = normal(np.random.default_rng(4), (300, 180)), 1 + B[:300] ** 2
    A, memory = form(matrix), int(1.6 * matrix.nbytes)
    options = {"weights": weights, "penalty": "smooth", "strength": 4.0, "memory": memory}
    solve(A, B[:300], 180, **options)  # for its imports
    tracemalloc.start()
    result = solve(A, B[:300], 180, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rows = np.vstack([weights[:, None] * matrix, 2 * np.diff(np.eye(180), axis=0)])
    best = np.linalg.lstsq(rows, np.pad(weights * B[:300], (0, 179)))[0]
    assert result.converged
    assert relative_error(result.x, best) < 1e-5
    assert peak <= 1.1 * memory
