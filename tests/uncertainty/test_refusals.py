"""Where error bars have no meaning or no means, the error says what to do."""

import numpy as np
import pytest

import adjfree

A = np.random.default_rng(0).standard_normal((400, 200))
B = np.random.default_rng(1).standard_normal(400)


def function(x):
    return A @ x


@pytest.mark.parametrize("way", ["guide", "adjoint"])
def test_a_run_without_a_model_and_its_remedy(way):
    options = {way: lambda y: y @ A, "x_shape": 200}
    with pytest.raises(adjfree.InputError, match=r"model=adjfree\.learn"):
        adjfree.uncertainty(
            adjfree.solve(function, B, solver="guided" if way == "guide" else "auto", **options)
        )
    wanted = adjfree.uncertainty(adjfree.solve(A, B)).std
    for remedy in {"model": adjfree.learn(function, 200)}, {"solver": "capture"}:
        result = adjfree.solve(function, B, **options, **remedy)
        np.testing.assert_allclose(adjfree.uncertainty(result).std, wanted, rtol=1e-6)


def test_a_stop_at_the_noise_level_without_a_penalty():
    with pytest.raises(adjfree.InputError, match=r"penalty=.*sigma="):
        adjfree.uncertainty(adjfree.solve(A, B, noise_level=18))


def test_no_data_to_spare_for_the_noise():
    result = adjfree.solve(A[:200], B[:200])
    with pytest.raises(adjfree.InputError, match="pass sigma="):
        adjfree.uncertainty(result)
    assert np.isfinite(adjfree.uncertainty(result, sigma=1).std).all()


def test_a_poor_model():
    model = adjfree.learn(lambda x: (A + 0.2 * A[::-1]) @ x, 200)
    model.error, model.exact = 0.2, False
    with pytest.raises(adjfree.InputError, match=r"error of .* too much"):
        adjfree.uncertainty(adjfree.solve(function, B, x_shape=200, model=model, max_evals=60))


def test_a_matrix_that_was_changed_after_the_solve():
    matrix = A.copy()
    result = adjfree.solve(matrix, B)
    matrix *= 2
    with pytest.raises(adjfree.InputError, match="changed"):
        adjfree.uncertainty(result)


def test_an_interrupted_run():
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(adjfree.Interrupted) as caught:
        adjfree.solve(function, B, x_shape=200, solver="rd", callback=interrupt)
    with pytest.raises(adjfree.InputError, match="solve again"):
        adjfree.uncertainty(caught.value.result)


@pytest.mark.parametrize("options", [{"sigma": 0}, {"sigma": np.ones(3)}, {"rng": "seven"}])
def test_bad_arguments(options):
    result = adjfree.solve(A[:, :3], B)
    with pytest.raises(adjfree.InputError, match=next(iter(options))):
        adjfree.uncertainty(result, **options)
    with pytest.raises(adjfree.InputError, match="Result"):
        adjfree.uncertainty(result.x)
