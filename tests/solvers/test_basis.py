"""A reduced basis stands in for a pass, and a short budget never fits the noise."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import fft, sparse

import adjfree
from adjfree.core.geometry import Geometry
from adjfree.linalg.filter_factors import FilterFactors
from adjfree.penalties.smooth import Smooth
from adjfree.problems.synthetic import with_noise
from adjfree.structures.reduced_basis import SmoothBasis, smooth_basis
from tests.helpers import relative_error

SHAPE = 40, 40
POINTS = (np.indices(SHAPE).reshape(2, -1).T + 0.5) / 40
TRUTH = (np.sin(np.pi * POINTS[:, 0]) * np.sin(2 * np.pi * POINTS[:, 1])).reshape(SHAPE)
SITES = np.random.default_rng(0).random((200, 1, 2))
MATRIX = np.exp(-((SITES - POINTS) ** 2).sum(axis=2) / 0.02)
ORDER = np.random.default_rng(2).permutation(TRUTH.size)
SHUFFLED = np.ascontiguousarray(MATRIX[:, ORDER])
LAPLACE = sparse.vstack(Smooth().operators(SHAPE)).tocsr()[:, ORDER]


def sensors(x):
    return MATRIX @ x.ravel()


def data(truth, share=0.01):
    return with_noise(sensors(truth), share, np.random.default_rng(1))


B, LEVEL = data(TRUTH)


def solve(function=sensors, b=B, x_shape=SHAPE, **options):
    return adjfree.solve(function, b, x_shape, rng=0, **options)


@pytest.fixture(scope="module")
def whole():
    return solve(noise_level=LEVEL)


def test_the_noise_level_is_met_in_far_less_than_a_pass(whole):
    assert (whole.status, whole.stages) == ("discrepancy", ("basis",))
    assert np.linalg.norm(sensors(whole.x) - B) <= 1.001 * LEVEL
    assert whole.evaluations < 120
    by_pass = adjfree.solve(MATRIX, B, noise_level=LEVEL)
    assert relative_error(whole.x, TRUTH) < 1.25 * relative_error(by_pass.x, TRUTH.ravel())


@pytest.mark.parametrize("penalty", [None, "smooth"])
@pytest.mark.parametrize("level", [LEVEL, None])
def test_a_short_budget_does_not_fit_the_noise(level, penalty):
    result = solve(noise_level=level, penalty=penalty, max_evals=300)
    assert relative_error(result.x, TRUTH) < 0.1
    assert result.status == ("discrepancy" if level else "max_evaluations")
    assert ("at the noise level" if level else "by cross-validation") in result.message


def test_a_noise_level_that_is_too_low_is_not_chased():
    result = solve(noise_level=LEVEL / 2, max_evals=400)
    assert not result.converged
    assert relative_error(result.x, TRUTH) < 0.1


def test_a_given_strength_gives_the_minimum_but_no_verdict():
    options = {"penalty": "smooth", "strength": 50.0, "damp": 0.3, "x0": TRUTH**2}
    result = solve(max_evals=700, **options)
    L = sparse.vstack(Smooth().operators(SHAPE))
    normal = MATRIX.T @ MATRIX + 50 * (L.T @ L).toarray() + 0.09 * np.eye(TRUTH.size)
    assert relative_error(result.x.ravel(), np.linalg.solve(normal, MATRIX.T @ B)) < 5e-3
    assert not result.converged


def test_images_that_are_only_rounding_are_left_out():
    kept = np.random.default_rng(3).random(SHAPE) < 0.3
    seen = fft.idctn(fft.dctn(TRUTH + 1) * kept)
    result = solve(
        lambda x: fft.dctn(x)[kept], fft.dctn(seen)[kept], max_evals=200, structure="dense"
    )
    assert relative_error(result.x, seen) < 0.1


def test_a_flat_x_in_no_order_gets_the_answer_of_a_pass():
    result = solve(SHUFFLED.__matmul__, x_shape=TRUTH.size, noise_level=LEVEL)
    by_pass = solve(SHUFFLED.__matmul__, x_shape=TRUTH.size, noise_level=LEVEL, solver="capture")
    assert relative_error(result.x, by_pass.x) < 1e-9
    assert result.evaluations - by_pass.evaluations < 50
    assert "points=" in result.message


@pytest.mark.parametrize("level", [LEVEL, None])
def test_without_order_or_budget_x_is_no_worse_than_zero(level):
    result = solve(SHUFFLED.__matmul__, x_shape=TRUTH.size, noise_level=level, max_evals=400)
    assert relative_error(result.x, TRUTH.ravel()[ORDER]) < 0.95
    assert not result.converged
    assert "points=" in result.message


@pytest.mark.parametrize("order", [{"points": POINTS[ORDER]}, {"penalty": LAPLACE}], ids=list)
def test_points_or_a_penalty_give_the_order(order):
    result = solve(SHUFFLED.__matmul__, x_shape=TRUTH.size, noise_level=LEVEL, **order)
    assert (result.status, result.stages) == ("discrepancy", ("basis",))
    assert result.evaluations < 150
    assert relative_error(result.x, TRUTH.ravel()[ORDER]) < 0.1


def test_a_penalty_gives_the_order_also_where_the_shape_of_x_suggests_another():
    result = solve(lambda x: SHUFFLED @ x.ravel(), noise_level=LEVEL, penalty=LAPLACE)
    assert (result.status, result.stages) == ("discrepancy", ("basis",))
    assert relative_error(result.x.ravel(), TRUTH.ravel()[ORDER]) < 0.1


def test_a_matrix_without_structure_costs_one_evaluation_more():
    matrix = np.random.default_rng(4).standard_normal((700, 576))
    b, level = with_noise(matrix @ np.ones(576), 0.01, np.random.default_rng(5))
    told, untold = (
        solve(lambda x: matrix @ x.ravel(), b, (24, 24), noise_level=each) for each in (level, None)
    )
    assert told.stages == ("capture",)
    assert told.evaluations <= untold.evaluations + 1


def test_weights_and_bounds_are_kept():
    truth = TRUTH.clip(0)
    (b, level), weights = data(truth), np.ones(200)
    b[:10], weights[:10] = 1e6, 0
    result = solve(b=b, weights=weights, bounds=(0, None), noise_level=level)
    assert (result.status, result.stages) == ("discrepancy", ("basis",))
    assert np.linalg.norm(weights * (sensors(result.x) - b)) <= 1.001 * level
    assert result.x.min() >= 0
    assert relative_error(result.x, truth) < 0.12


def test_tv_is_never_called_converged_in_a_basis():
    truth = 1.0 * (TRUTH > 0.5)
    b, level = data(truth)
    result = solve(b=b, penalty="tv", noise_level=level, max_evals=120)
    assert (result.status, result.stages) == ("max_evaluations", ("basis",))
    assert relative_error(result.x, truth) < 0.3


@pytest.mark.parametrize(
    ("factor", "dtype", "x0"),
    [(1, np.float32, None), (1j, complex, None), (1j, complex, 0 * TRUTH), (1e-90, float, None)],
)
def test_types_and_units_change_nothing(whole, factor, dtype, x0):
    b, level = (factor * B).astype(dtype), abs(factor) * LEVEL
    result = solve(lambda x: (factor * sensors(x)).astype(dtype), b, noise_level=level, x0=x0)
    assert (result.status, result.stages) == ("discrepancy", ("basis",))
    assert relative_error(result.x, whole.x) < 0.02


def test_workers_share_the_functions():
    with ThreadPoolExecutor(2) as pool:
        operator = adjfree.ParallelOperator(sensors, SHAPE, executor=pool)
        result = adjfree.solve(operator, B, noise_level=LEVEL)
    assert (result.status, result.stages) == ("discrepancy", ("basis",))
    assert relative_error(result.x, TRUTH) < 0.1


def test_a_resumed_run_goes_on_from_the_same_evaluations(tmp_path):
    calls = []

    def counted(x):
        calls.append(None)
        return sensors(x)

    first = solve(counted, max_evals=50, checkpoint=tmp_path / "c")
    calls.clear()
    second = solve(counted, max_evals=150, checkpoint=tmp_path / "c")
    assert len(calls) <= 105
    assert second.model.evaluations >= first.model.evaluations + 95
    assert relative_error(second.x, TRUTH) < min(0.1, relative_error(first.x, TRUTH))


def test_a_model_is_saved_reused_and_enlarged(whole, tmp_path):
    whole.model.save(tmp_path / "m")
    model = pickle.loads(pickle.dumps(adjfree.Model.load(tmp_path / "m")))
    assert not model.exact
    assert relative_error(model @ whole.x.ravel(), sensors(whole.x)) < 1e-12
    again = solve(noise_level=LEVEL, model=model)
    assert again.converged
    assert again.evaluations < 10
    finer, level = data(TRUTH, 1e-4)
    results = adjfree.solve_many(sensors, [B, finer], SHAPE, noise_level=[LEVEL, level])
    assert results[1].converged
    added = results[1].model.evaluations - results[0].model.evaluations
    assert 0 < added < results[1].evaluations < added + 10


def test_the_basis_of_another_operator_is_refused(whole):
    result = solve(lambda x: 1.01 * sensors(x), noise_level=LEVEL, model=whole.model)
    assert "does not match" in result.message
    assert relative_error(1.01 * result.x, whole.x) < 1e-6


@pytest.mark.parametrize(
    ("geometry", "operators"),
    [
        (Geometry((6, 7, 3), channel_axis=2), ()),
        (Geometry((1200,), points=POINTS[(POINTS < 0.5).any(axis=1)]), ()),
        (Geometry((TRUTH.size,)), (LAPLACE,)),
    ],
    ids=["grid", "L-shaped cloud", "modes"],
)
def test_a_basis_is_orthonormal_and_keeps_its_functions(geometry, operators):
    small = smooth_basis(geometry, operators).resized(20)
    table = SmoothBasis.from_parameters(small.parameters).resized(60).functions(0, 60)
    np.testing.assert_allclose(table @ table.T, np.eye(60), atol=1e-10)
    np.testing.assert_allclose(table[:20], small.functions(0, 20), atol=1e-14)


@pytest.mark.parametrize("rows", [5, 30])
def test_filter_factors_solve_the_normal_equations(rows):
    rng = np.random.default_rng(6)
    M, b, L = rng.standard_normal((rows, 9)), rng.standard_normal(rows), np.diff(np.eye(9), axis=0)
    path = FilterFactors(M, b, rows, L, 0.0)
    expected = np.linalg.solve(M.T @ M + 0.3 * path.root_of_unit**2 * L.T @ L, M.T @ b)
    np.testing.assert_allclose(path.solution(0.3), expected, atol=1e-10)
    assert path.at_level(np.linalg.norm(M @ expected - b)) == pytest.approx(0.3)


def test_a_guide_that_a_short_budget_ends_returns_from_fitting_noise():
    blur = np.exp(-(((POINTS[:, None] - POINTS) ** 2).sum(axis=2)) / 0.002)
    truth = TRUTH.ravel()
    b, seen = with_noise(blur @ truth, 0.03, np.random.default_rng(7))[0], []
    options = {"guide": blur.__matmul__, "callback": seen.append, "max_evals": 150}
    result = solve(blur.__matmul__, b, truth.size, structure="dense", **options)
    last = max(relative_error(progress.x, truth) for progress in seen)
    assert relative_error(result.x, truth) < min(0.5, last / 2)
    assert result.residual_norm == pytest.approx(np.linalg.norm(blur @ result.x - b))


@pytest.mark.parametrize("edge", [0.0, 0.5], ids=["smooth", "sharp"])
def test_more_functions_do_not_spoil_x_where_a_wave_is_heard(edge):
    """The sensors hear the rough rest of x as well, which weak combinations could stand in for."""
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(24, 24))
    step = 2 * sparse.eye_array(576) + 0.3 * sparse.kronsum(line, line)
    now = np.eye(576)[np.random.default_rng(8).choice(576, 14, replace=False)]
    before, traces = now @ step / 2, []
    for _ in range(50):
        before, now = now, now @ step - before
        traces.append(now)
    matrix, (rows, columns) = np.vstack(traces), np.indices((24, 24)) / 24
    truth = np.exp(-30 * (rows - 0.4) ** 2 - 30 * (columns - 0.5) ** 2) + edge * (rows > columns)
    b, _ = with_noise(matrix @ truth.ravel(), 0.01, np.random.default_rng(9))
    few, many = (
        relative_error(solve(lambda x: matrix @ x.ravel(), b, (24, 24), max_evals=n).x, truth)
        for n in (100, 400)
    )
    assert many < max(few, 0.02)


def test_bounds_that_x_does_not_touch_change_nothing(whole):
    result = solve(noise_level=LEVEL, bounds=(-5, 5))
    assert (result.status, result.evaluations) == ("discrepancy", whole.evaluations)
    assert relative_error(result.x, whole.x) < 1e-12
