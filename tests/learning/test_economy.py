"""Evaluations that learning can spare: rounds that are too narrow, and trials of poor models."""

import numpy as np
import pytest
from scipy import sparse

import adjfree
from adjfree.structures.sparse.peeling import _entries_in


@pytest.mark.parametrize("load", [0.7, 1.5, 2.5, 4])
def test_the_entries_left_in_a_row_are_told_from_its_filled_cells(load):
    buckets = 5000
    cells = np.bincount(np.random.default_rng(0).integers(buckets, size=int(load * buckets)))
    left = cells[cells > 1]
    assert _entries_in(len(left), buckets) == pytest.approx(left.sum(), rel=0.03)


def test_a_poor_model_is_not_followed_when_its_refinement_costs_less_than_the_trial():
    """A filter with another gain in a fifth of the signal first passes for a convolution."""
    bands = np.outer([1, 0.5, 0.3], np.where(np.arange(1000) < 200, 2, 1))
    matrix = sparse.diags_array(bands, offsets=[0, -1, -2], shape=(1002, 1000))
    truth = np.random.default_rng(0).standard_normal(1000)
    result = adjfree.solve(matrix.dot, matrix @ truth, 1000, rng=0)
    np.testing.assert_allclose(result.x, truth, atol=1e-4)
    assert result.evaluations <= result.model.evaluations + 5
