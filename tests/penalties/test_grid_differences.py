"""Differences by slices are the penalties' matrices, and take few products to minimise with."""

import numpy as np
import pytest
from scipy import ndimage, sparse

import adjfree
from adjfree.linalg.convex.grid_differences import GridDifferences, difference_axes
from adjfree.linalg.differences import differences


@pytest.mark.parametrize(
    ("shape", "skipped"),
    [((7,), None), ((2, 5), None), ((4, 1, 3), None), ((4, 5, 3), 2), ((3, 4, 2), 0)],
)
def test_slices_agree_with_the_entries(shape, skipped):
    operators = differences(shape, skipped)
    L = GridDifferences(shape, difference_axes(operators, shape), lambda: None)
    dense = sparse.vstack(operators).toarray()
    y = np.random.default_rng(0).standard_normal(len(dense))
    assert np.array_equal(L.compressed.toarray(), dense)
    assert L.adjoint(y) == pytest.approx(dense.T @ y)
    assert L.gram == pytest.approx(dense.T @ dense)
    assert L.column_norms == pytest.approx(np.linalg.norm(dense, axis=0))
    assert np.sort(L.eigenvalues.ravel()) == pytest.approx(np.linalg.eigvalsh(dense.T @ dense))


def test_other_operators_are_not_taken_for_differences():
    down, across = differences((4, 4))
    changed = across.copy()
    changed.data[5] *= 1 + 1e-9
    for other in (changed, 2 * across, across.T, across[:-1], 0 * across):
        assert difference_axes([down, other], (4, 4)) is None


def test_choosing_the_strength_of_tv_takes_few_products():
    truth = pytest.importorskip("skimage.data").camera()[100:164, 180:244] / 255

    def blur(x):
        return ndimage.gaussian_filter(x, 2, mode="constant")

    b = blur(truth) + 0.01 * np.random.default_rng(0).standard_normal(truth.shape)
    options = {"adjoint": blur, "penalty": "tv", "rng": 0}
    chosen = adjfree.solve(blur, b, truth.shape, **options)
    given = adjfree.solve(blur, b, truth.shape, strength=chosen.strength, **options)
    assert chosen.converged
    assert chosen.evaluations < 3 * given.evaluations
