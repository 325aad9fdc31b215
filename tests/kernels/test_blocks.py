"""Orthonormalisation is as accurate by Cholesky QR as by Householder reflections."""

import tracemalloc

import numpy as np
import pytest

from adjfree.linalg import blocks
from tests.helpers import normal, with_spectrum


def assert_factorises(rows):
    basis, triangle = blocks.orthonormalise(rows.copy())
    tolerance = 200 * np.finfo(rows.dtype).eps
    assert basis.dtype == triangle.dtype == rows.dtype
    assert np.linalg.norm(basis @ basis.conj().T - np.eye(len(basis)), 2) < tolerance
    assert not np.tril(triangle, -1).any()
    errors = abs(triangle.T @ basis - rows).max(axis=1)
    assert (errors <= tolerance * abs(rows).max(axis=1)).all()


@pytest.mark.parametrize("dtype", ["f8", "f4", "c16", "c8"])
@pytest.mark.parametrize("condition", [1, 10, 50, 1e3, 1e5, 1e7, 1e9, 1e20])
def test_any_condition(dtype, condition):
    for values in (np.geomspace(1, 1 / condition, 40), [*[1] * 39, 1 / condition]):
        assert_factorises(with_spectrum(values, 40, 200, dtype=dtype))


@pytest.mark.parametrize("scales", [1e-200, 1e200, np.geomspace(1e-30, 1e30, 40), np.arange(40)])
def test_rows_of_any_length(scales):
    assert_factorises(with_spectrum(np.arange(1, 41), 40, 200) * np.reshape(scales, (-1, 1)))


def test_sound_rows_need_no_reflections_and_no_copy(monkeypatch):
    monkeypatch.delattr(blocks, "_householder")
    rows = with_spectrum(np.geomspace(1, 1e-4, 32), 32, 4000)
    tracemalloc.start()
    basis, _ = blocks.orthonormalise(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.shares_memory(basis, rows)
    assert peak < rows.nbytes / 4


@pytest.mark.parametrize("places", [0, 5, 200])
def test_overlaps_with_rows_that_are_mostly_zero(places):
    rng = np.random.default_rng(0)
    rows, others = normal(rng, (70, 200), complex), normal(rng, (9, 200), complex)
    others[:, rng.permutation(200)[places:]] = 0
    expected = rows @ others.conj().T
    np.testing.assert_allclose(blocks.overlaps_with_local(rows, others), expected, atol=1e-12)
