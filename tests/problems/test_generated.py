import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from adjfree import InputError
from adjfree.problems.ct import Tomography
from adjfree.problems.deblur import Deblur
from adjfree.problems.invint import InverseIntegration
from adjfree.problems.mri import MagneticResonance
from adjfree.problems.random_sparse import RandomSparse
from adjfree.problems.sources import SourceFinding
from adjfree.problems.superres import SuperResolution
from adjfree.problems.warp import Warp

PROBLEMS = {
    "invint": lambda **fields: InverseIntegration(d=30, **fields),
    "random": lambda **fields: RandomSparse(m=40, d=30, **fields),
    "deblur": lambda **fields: Deblur(size=16, **fields),
    "ct": lambda **fields: Tomography(size=16, angles=9, **fields),
    "superres": lambda **fields: SuperResolution(size=16, **fields),
    "warp": lambda **fields: Warp(size=16, **fields),
    "sources": lambda **fields: SourceFinding(size=16, sensors=40, **fields),
    "mri": lambda **fields: MagneticResonance(size=16, central_lines=4, **fields),
}


def image(instance, x):
    operator = instance.operator
    return operator @ x if hasattr(operator, "shape") else operator(x)


@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
class TestEveryProblem:
    def test_the_noise_has_the_stated_norm(self, make):
        instance = make(noise=0.02).build()
        exact = image(instance, instance.truth)
        assert np.linalg.norm(instance.b - exact) == pytest.approx(instance.noise_level)
        assert instance.noise_level == pytest.approx(0.02 * np.linalg.norm(exact))

    def test_exact_data_have_no_noise_level(self, make):
        instance = make(noise=0).build()
        assert instance.noise_level is None
        assert_allclose(instance.b, image(instance, instance.truth), atol=1e-13)

    def test_the_seed_decides_the_data(self, make):
        first, again, other = (make(noise=0.1, seed=seed).build().b for seed in (1, 1, 2))
        assert_array_equal(first, again)
        assert not np.allclose(first, other)

    def test_the_operator_is_linear(self, make):
        instance = make().build()
        x, y = np.random.default_rng(0).standard_normal((2, *instance.truth.shape))
        expected = 3 * image(instance, x) - image(instance, y)
        assert_allclose(image(instance, 3 * x - y), expected, atol=1e-11)


def test_the_solver_does_not_draw_the_solution_as_its_first_direction():
    truth = InverseIntegration(seed=0).build().truth
    direction = np.random.default_rng(0).standard_normal(len(truth))
    assert abs(np.corrcoef(truth, direction)[0, 1]) < 0.5


def test_a_long_integration_has_no_matrix_but_the_right_transpose():
    operator = InverseIntegration(d=1500).build().operator
    block = np.random.default_rng(0).standard_normal((1500, 2))
    assert not isinstance(operator, np.ndarray)
    assert_allclose(operator @ block, np.tri(1500) @ block, atol=1e-10)
    assert_allclose(operator.H @ block[:, 0], np.tri(1500).T @ block[:, 0], atol=1e-10)


def test_a_random_matrix_has_its_density_and_normal_entries():
    matrix = RandomSparse(m=300, d=200, density=0.2).build().operator
    assert (matrix.shape, matrix.nnz) == ((300, 200), 12_000)
    assert (matrix.data.mean(), matrix.data.std()) == pytest.approx((0, 1), abs=0.03)


def test_the_guide_of_tomography_is_nearly_its_inverse():
    instance = Tomography(size=64, noise=0).build()
    error = np.linalg.norm(instance.guide(instance.b) - instance.truth)
    assert error < 0.4 * np.linalg.norm(instance.truth)


def test_frames_have_the_lower_resolution_and_differ():
    frames = SuperResolution(size=31, frames=5, factor=3, noise=0).build().b
    assert frames.shape == (5, 11, 11)
    assert np.linalg.matrix_rank(frames.reshape(5, -1)) == 5


def test_a_twist_turns_the_centre_and_leaves_the_rim():
    x = np.random.default_rng(0).standard_normal((101, 101))
    twisted = Warp(size=101, twist=90, order=0).build().operator(x)
    assert_array_equal(twisted[0], x[0])
    assert_array_equal(twisted[49:52, 49:52], np.rot90(x[49:52, 49:52], -1))


def test_a_spline_that_scipy_lacks_is_refused():
    with pytest.raises(InputError, match="order must be at most 5"):
        Warp(order=6)
