"""The iterations keep to `memory`, or say how much they took."""

import re
import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse

import adjfree
from tests.helpers import relative_error

SIDE = 64
VECTOR = 8 * SIDE**2
RUN_VECTORS = 6  # x, b, the residual and their like, which every solver holds
LINE = sparse.diags_array([0.2, 0.6, 0.2], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
BLUR = sparse.kron(LINE, LINE, format="csr")
TRUTH = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((16, 16)))
B = BLUR @ TRUTH.ravel() + 0.02 * np.random.default_rng(1).standard_normal(SIDE**2)
CASES = {
    "bounds": {"bounds": (0, 1)},
    "smooth": {"penalty": "smooth"},
    "l1": {"penalty": "l1", "strength": 0.01},
    "tv": {"penalty": "tv", "strength": 0.01},
    "huber": {"penalty": "smooth", "strength": 0.01, "loss": "huber"},
    "huber and tv": {"penalty": "tv", "loss": "huber"},
    "tv with its own strength and bounds": {"penalty": "tv", "bounds": (0, 1)},
}


def traced(*arguments, **options):
    adjfree.solve(np.eye(3), np.arange(3.0), penalty="tv")  # loads the code
    tracemalloc.start()
    try:
        return adjfree.solve(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("case", CASES)
def test_too_little_memory_is_exceeded_by_what_the_message_says(case):
    result, peak = traced(BLUR, B, TRUTH.shape, memory=22 * VECTOR, gtol=1e-3, **CASES[case])
    assert result.converged
    taken = 1e6 * float(re.search(r"took about ([\d.]+) MB", result.message)[1])
    assert taken == pytest.approx(peak - RUN_VECTORS * VECTOR, rel=0.2)


@pytest.mark.parametrize("vectors", [45, 55, 65, 80])
def test_memory_is_kept_to_unless_the_message_says_otherwise(vectors):
    result, peak = traced(BLUR, B, TRUTH.shape, memory=vectors * VECTOR, gtol=1e-3, **CASES["tv"])
    assert peak <= vectors * VECTOR or "took about" in result.message
    assert vectors < 80 or "took about" not in result.message


def test_entries_in_single_precision_are_not_copied_without_room():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((2000, 250), np.float32), rng.standard_normal(2000, np.float32)
    result, peak = traced(A, b, bounds=(0, None), memory=A.nbytes // 2)
    assert result.converged
    assert peak <= A.nbytes // 2
    assert relative_error(result.x, optimize.nnls(A, b)[0]) < 1e-3


def test_complex_entries_are_not_copied_without_room():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((600, 200)) + 1j * rng.standard_normal((600, 200))
    b, options = A @ (np.arange(200) % 9 == 0), {"penalty": "l1", "strength": 50.0}
    result, peak = traced(A, b, memory=A.nbytes // 2, **options)
    assert result.converged
    assert peak <= A.nbytes // 2
    assert relative_error(result.x, adjfree.solve(A, b, **options).x) < 1e-4
