"""The step rule `optimal` takes the step that the theory names."""

import numpy as np
import pytest
from scipy import sparse

import adjfree
from adjfree import theory
from adjfree.steps.constant import ConstantStep

rng = np.random.default_rng(0)
TALL, WIDE = rng.standard_normal((9, 5)), rng.standard_normal((9, 12))
COMPLEX = TALL + 1j * rng.standard_normal((9, 5))
b = rng.standard_normal(9)


def iterate(A, step, **options):
    options = {"solver": "sgdas", "rtol": 0, "gtol": 0, "maxiter": 20, "rng": 0, **options}
    return adjfree.solve(A, b, step=step, **options).x


@pytest.mark.parametrize(
    ("A", "options", "equivalent"),
    [
        (TALL, {}, TALL),
        (sparse.csr_array(WIDE), {}, WIDE),
        (COMPLEX, {}, COMPLEX),
        (COMPLEX, {"x0": np.zeros(5)}, np.vstack([COMPLEX.real, COMPLEX.imag])),
        (TALL, {"damp": 2}, np.vstack([TALL, 2 * np.eye(5)])),
        (WIDE, {"damp": 2}, np.vstack([WIDE, 2 * np.eye(12)])),
    ],
    ids=["tall", "sparse wide", "complex", "real unknowns", "damped", "damped null space"],
)
def test_it_is_the_constant_step_of_the_theory(A, options, equivalent):
    expected = iterate(A, ConstantStep(tau=theory.optimal_step(equivalent).tau), **options)
    np.testing.assert_allclose(iterate(A, "optimal", **options), expected)


def test_landweber_gets_its_classical_optimum():
    values = np.linalg.svd(TALL, compute_uv=False)
    step = ConstantStep(tau=2 / (values[0] ** 2 + values[-1] ** 2))
    np.testing.assert_allclose(*(iterate(TALL, s, solver="landweber") for s in ("optimal", step)))


def test_it_survives_a_scale_whose_square_overflows():
    np.testing.assert_allclose(iterate(TALL * 1e200, "optimal") * 1e200, iterate(TALL, "optimal"))


def test_it_refuses_a_function():
    with pytest.raises(adjfree.InputError, match="array or a sparse matrix"):
        iterate(lambda x: TALL @ x, "optimal", x_shape=(5,))


def test_it_stays_within_memory():
    A = sparse.eye_array(1000, format="csr")
    with pytest.raises(adjfree.InputError, match="raise memory"):
        adjfree.solve(A, np.ones(1000), solver="sgdas", step="optimal", memory="2MB")
