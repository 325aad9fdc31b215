"""A model that is called exact equals the matrix, column by column."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import adjfree
from adjfree.api.learning import open_box
from adjfree.learning.validation import measure
from tests.helpers import normal
from tests.learning.operators import entries_of, matrix_of, scattered, stencil

SHAPE = 24, 25
BASE = matrix_of(stencil(SHAPE), SHAPE)


def almost(kind, size, rng, base=BASE):
    matrix, (m, d) = base.copy(), base.shape
    if kind == "stray entry":
        matrix[rng.integers(m), rng.integers(d)] += size
    elif kind == "faint column":
        matrix[:, rng.integers(d)] *= size
    elif kind == "faint row":
        matrix[rng.integers(m)] *= size
    elif kind == "full rows":
        matrix[rng.integers(m, size=3)] += size * rng.standard_normal((3, d))
    else:
        matrix += size * rng.standard_normal((m, d))
    return matrix


FLAWS = ["stray entry", "faint column", "faint row", "full rows", "faint dense part"]


def assert_equal_by_columns(model, matrix):
    gaps = np.linalg.norm(entries_of(model) - matrix, axis=0)
    assert (gaps <= 2000 * np.finfo(matrix.dtype).eps * np.linalg.norm(matrix, axis=0)).all()


@settings(max_examples=60)
@given(
    shape=st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple),
    m=st.integers(1, 60),
    density=st.sampled_from([0.0, 0.01, 0.05, 0.3, 1.0]),
    dtype=st.sampled_from("dfDF"),
    structure=st.sampled_from(["sparse", "local", "dense"]),
    seed=st.integers(0, 2**16),
)
def test_any_small_matrix_is_learned_or_not_called_exact(shape, m, density, dtype, structure, seed):
    rng, d = np.random.default_rng(seed), np.prod(shape)
    matrix = normal(rng, (m, d), dtype) * (rng.random((m, d)) < density)
    x0 = np.zeros(shape, dtype)
    try:
        model = adjfree.learn(lambda x: matrix @ x.ravel(), x0=x0, structure=structure, rng=seed)
    except adjfree.InputError:
        assert structure == "local" or d > 512
        return
    assert model.exact or structure == "local"
    if model.exact:
        assert_equal_by_columns(model, matrix)


@settings(max_examples=40)
@given(
    kind=st.sampled_from(FLAWS),
    size=st.sampled_from([1.0, 1e-3, 1e-7, 1e-11]),
    structure=st.sampled_from(["auto", "sparse", "local"]),
    seed=st.integers(0, 2**16),
)
def test_a_flaw_is_learned_or_the_model_is_not_called_exact(kind, size, structure, seed):
    matrix = almost(kind, size, np.random.default_rng(seed))
    options = {"structure": structure, "max_evals": 400, "rng": seed}
    try:
        model = adjfree.learn(lambda x: matrix @ x.ravel(), SHAPE, **options)
    except adjfree.InputError:
        assert kind in FLAWS[3:]
        return
    assert model.exact == (kind not in FLAWS[3:])
    if model.exact:
        assert_equal_by_columns(model, matrix)


@pytest.mark.parametrize("size", [1e-11, 1e-30])
@pytest.mark.parametrize("axis", [0, 1], ids=["row", "column"])
def test_a_model_that_lacks_a_faint_row_or_column_is_not_exact(size, axis):
    lacking, matrix = BASE.copy(), BASE.copy()
    np.moveaxis(lacking, axis, 0)[77] = 0
    np.moveaxis(matrix, axis, 0)[77] *= size
    box = open_box(matrix.dot, 600, None, rng=0)
    found = [
        measure(box, adjfree.Model.from_matrix(sparse.csr_array(each), (600,), (600,)))
        for each in (lacking, matrix)
    ]
    assert [each.exact for each in found] == [False, True]
    assert found[0].error < 1e-11


def test_an_error_in_a_faint_column_is_found():
    matrix = BASE * np.where(np.arange(600) == 77, 1e-18, 1)
    wrong = BASE * np.where(np.arange(600) == 77, 1.001e-18, 1)
    box = open_box(matrix.dot, 600, None, rng=0)
    assert not measure(box, adjfree.Model.from_matrix(wrong, (600,), (600,))).exact


@pytest.mark.parametrize("kind", FLAWS)
def test_an_almost_structured_problem_ends_at_its_least_squares_solution(kind):
    rng = np.random.default_rng(1)
    tall = np.vstack([BASE, scattered(600, 600, 3).toarray()])
    matrix = almost(kind, 1e-9 if kind == "faint column" else 1e-3, rng, tall)
    b, norms = rng.standard_normal(len(matrix)), np.linalg.norm(matrix, axis=0)
    result = adjfree.solve(lambda x: matrix @ x.ravel(), b, SHAPE, rng=0)
    expected = np.linalg.lstsq(matrix / norms, b)[0]
    assert result.converged
    assert np.abs(result.x.ravel() * norms - expected).max() < 1e-4 * np.abs(expected).max()
    assert result.evaluations <= 1.5 * 600 + 50
