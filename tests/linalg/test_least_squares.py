"""Each method for a matrix against a dense solve, and the choice among them."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from adjfree.linalg.least_squares import augmented, cholesky, pivoted_qr
from adjfree.linalg.least_squares.selection import solutions
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.subproblem import Goal, Subproblem
from benchmarks.hard_fits import allowed_residual, generate, residual_norm
from tests.helpers import normal, relative_error, with_spectrum


def every(subject, b, **options):
    subject = subject if isinstance(subject, Matrix) else Matrix(subject)
    options = {"precision": np.finfo(subject.dtype).eps, "gtol": 1e-6, "memory": 1e9} | options
    return solutions(Subproblem(subject, b, Goal(**options)))


def last(subject, b, **options):
    return list(every(subject, b, **options))[-1]


def by(module, matrix, b, damp=0.0, memory=1e9):
    subject, eps = Matrix(matrix, damp=damp), float(np.finfo(b.dtype).eps)
    plan = module.plan(Subproblem(subject, b, Goal(1e-6, memory, eps)))
    return plan and plan.run()


def by_slabs(matrix, b, damp=0.0):
    d = matrix.shape[1]
    return by(pivoted_qr, matrix, b, damp, (2 * d + 4 * min(d, 32)) * d * b.itemsize)


METHODS = {
    "qr": lambda matrix, b, damp=0.0: by(pivoted_qr, matrix, b, damp),
    "qr with little memory": by_slabs,
    "cholesky": lambda matrix, b, damp=0.0: by(cholesky, matrix, b, damp),
    "sparse cholesky": lambda matrix, b, damp=0.0: by(cholesky, sparse.csc_array(matrix), b, damp),
    "lu": lambda matrix, b, damp=0.0: by(augmented, sparse.csr_array(matrix), b, damp),
    "lsmr": lambda matrix, b, damp=0.0: last(Matrix(matrix, damp=damp), b, memory=0),
}
ANY_RANK = ["qr", "qr with little memory", "lu", "lsmr"]


def second_difference(side):
    return sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side), format="csr")


@pytest.mark.parametrize("method", METHODS)
def test_a_final_solution_has_the_best_residual(method):
    finals = 0
    for seed in range(40 if method == "lsmr" else 120):
        _, matrix, b = generate(seed)
        solution = METHODS[method](matrix, b)
        if solution and solution.final:
            finals += 1
            assert solution.x.dtype == b.dtype
            assert residual_norm(matrix, b, solution.x) <= allowed_residual(matrix, b), seed
    assert finals >= (120 if method in ("qr", "lu") else 15)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize(("of_a", "of_b"), [(1, 1), (1e170, 1e170), (1e-170, 1e-170), (1e-170, 1)])
def test_damped_solutions_at_any_scale(method, dtype, of_a, of_b):
    rng = np.random.default_rng(0)
    matrix, b = normal(rng, (90, 8), dtype) * np.geomspace(1, 1e3, 8), normal(rng, 98, dtype)
    expected = np.linalg.lstsq(np.vstack([matrix, 2 * np.eye(8)]), b)[0]
    solution = METHODS[method](matrix * of_a, b * of_b, 2 * of_a)
    assert solution.final
    assert relative_error(solution.x * (of_a / of_b), expected) < 1e-6


@pytest.mark.parametrize("method", [name for name in METHODS if "memory" not in name])
@pytest.mark.parametrize("scale", [1, 1e170, 1e-170])
def test_a_wide_matrix_gives_the_shortest_solution_in_the_users_units(method, scale):
    rng = np.random.default_rng(0)
    matrix, b = normal(rng, (12, 30), "c16") * np.geomspace(1, 30, 30), normal(rng, 12, "c16")
    solution = METHODS[method](matrix * scale, b * scale)
    assert relative_error(solution.x, np.linalg.pinv(matrix) @ b) < 1e-8
    assert solution.remark == ""


@pytest.mark.parametrize("method", ANY_RANK)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_so_does_a_null_space(method, dtype):
    matrix = with_spectrum(np.geomspace(1, 0.1, 7), 100, 12) * np.geomspace(1, 100, 12)
    b = np.random.default_rng(1).standard_normal(100)
    solution = METHODS[method](matrix.astype(dtype), b.astype(dtype))
    expected = np.linalg.pinv(matrix, rcond=1e-10) @ b
    assert relative_error(solution.x, expected) < np.finfo(dtype).eps ** 0.4


def test_a_dependence_among_large_columns_leaves_a_small_one_alone():
    large, small, b = np.random.default_rng(0).standard_normal((3, 20))
    first, second = np.linalg.lstsq(np.c_[large, small], b)[0]
    solution = last(np.c_[1e6 * large, 2e6 * large, 1e-6 * small], b)
    assert solution.x == pytest.approx([0.2e-6 * first, 0.4e-6 * first, 1e6 * second], rel=1e-9)
    assert solution.rank == 2
    assert "rank 2 for 3 unknowns" in solution.remark


def test_a_poor_condition_is_told_with_its_figure():
    solution = last(with_spectrum(np.geomspace(1, 1e-10, 20), 60, 20), np.ones(60))
    assert 2e9 < solution.condition < 5e10
    assert f"{solution.condition:.0e}" in solution.remark
    assert last(with_spectrum(np.geomspace(1, 1e-3, 20), 60, 20), np.ones(60)).remark == ""


def test_a_small_gradient_is_not_taken_for_the_end():
    matrix = with_spectrum([*np.linspace(1, 0.5, 19), 1e-11], 60, 20)
    left = np.linalg.svd(matrix)[0]
    solution = last(matrix, left[:, 0] + left[:, 19] + left[:, 20], memory=0)
    assert solution.final
    assert np.linalg.norm(matrix @ solution.x - left[:, 0] - left[:, 19]) < 0.01


@pytest.mark.parametrize("memory", [0, 1e9])
def test_an_operator_with_rough_norms(memory):
    rng = np.random.default_rng(0)
    units = np.geomspace(1, 1e9, 100)
    matrix, b = rng.standard_normal((300, 100)) * units, rng.standard_normal(300)
    subject = Matrix(aslinearoperator(matrix), column_norms=units * rng.uniform(9, 30, 100))
    solution = last(subject, b, memory=memory)
    assert solution.final
    assert relative_error(solution.x * units, np.linalg.lstsq(matrix / units, b)[0]) < 1e-9


def test_resolve_solves_for_another_right_side():
    matrix = with_spectrum(np.geomspace(1, 0.1, 20), 60, 20)
    first, second = np.random.default_rng(0).standard_normal((2, 60))
    for method in ("qr", "cholesky", "lu", "lsmr"):
        resolved = METHODS[method](matrix, first).resolve(second)
        assert relative_error(resolved, np.linalg.lstsq(matrix, second)[0]) < 1e-9


def test_with_noise_the_first_solution_lands_at_its_level():
    matrix, rng = np.tri(80), np.random.default_rng(0)
    noise = 0.05 * rng.standard_normal(80)
    b, level = matrix @ np.sin(np.arange(80) / 9) + noise, np.linalg.norm(noise)
    first = next(every(matrix, b, noise=level, level=level))
    assert not first.final
    assert 0.94 <= residual_norm(matrix, b, first.x) / level <= 1


def test_nothing_to_fit():
    for matrix, b in [(np.zeros((3, 2)), np.ones(3)), (np.ones((3, 2)), np.zeros(3))]:
        assert last(matrix, b).final
        assert not last(matrix, b).x.any()


@pytest.mark.parametrize(("side", "memory"), [(10_000, 3e9), (80_000, 36e9)])
def test_ample_memory_does_not_change_the_course(side, memory):
    def course(memory):
        calls = []
        subject = Matrix(second_difference(side), pause=lambda: calls.append(1))
        return last(subject, np.ones(side), memory=memory).x, len(calls)

    (x, products), (modest_x, modest_products) = course(memory), course(2e8)
    assert products == modest_products < 300
    assert np.array_equal(x, modest_x)
    steps = np.arange(1.0, side + 1)
    assert relative_error(x, steps * (side + 1 - steps) / 2) < 1e-6


def test_time_running_out_gives_iterates_and_no_factorisation():
    side, ticks = 1500, []
    matrix, b = second_difference(side).toarray(), np.ones(side)

    def pause():
        ticks.append(1)
        if len(ticks) > 100:
            raise TimeoutError

    found = []
    iterator = every(Matrix(matrix, pause=pause), b, seconds_left=lambda: 1e-3 - len(ticks) / 1e5)
    with pytest.raises(TimeoutError):
        found.extend(iterator)
    sizes = [residual_norm(matrix, b, solution.x) for solution in found]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] < np.linalg.norm(b)
    assert not any(solution.final for solution in found)
    assert "No time was left for a factorisation" in found[-1].remark


@pytest.mark.parametrize("shape", [(4000, 150), (400, 400), (200, 1500)])
@pytest.mark.parametrize("digits", [1, 9, 20])
@pytest.mark.parametrize("copies", [0.4, 1.4, 2.6])
def test_the_peak_stays_within_the_memory(shape, digits, copies):
    matrix = with_spectrum(np.geomspace(1, 10.0**-digits, min(shape)), *shape)
    calls, memory = iter(range(600)), copies * matrix.nbytes

    def pause():
        if next(calls, None) is None:
            raise TimeoutError

    tracemalloc.start()
    try:
        last(Matrix(matrix, pause=pause), np.ones(shape[0]), memory=memory)
    except TimeoutError:
        assert copies < 2
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak <= 1.1 * memory


def test_rounding_errors_of_exact_data_are_not_blown_up_into_x():
    points = np.linspace(0, 1, 100, dtype="f4")
    matrix, truth = np.exp(-500 * (points[:, None] - points) ** 2), np.sin(5 * points) + 1
    assert relative_error(last(matrix, matrix @ truth).x, truth) < 2e-3


@pytest.mark.parametrize("is_regular", [True, False])
def test_a_square_stencil_gets_the_shortest_solution(is_regular):
    """Insulated ends leave the constants in its null space, and rounding hides that from an LU."""
    rates = np.random.default_rng(0).uniform(1, 2, 201)
    rates[[0, -1]] *= is_regular
    diagonals = [-rates[1:-1], rates[:-1] + rates[1:], -rates[1:-1]]
    matrix, b = sparse.diags_array(diagonals, offsets=[-1, 0, 1]), np.linspace(0, 1, 200)
    shortest = np.linalg.lstsq(matrix.toarray(), b, rcond=1e-12)[0]
    assert relative_error(METHODS["lu"](matrix, b).x, shortest) < 1e-6
