"""A run that is resumed from a finished checkpoint still has its model."""

import numpy as np
import pytest

import adjfree


def blur(x):
    return np.convolve(x, [1, 3, 0.5])


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("source", ["auto", "capture", "probe", "bounds", "given", "structure"])
def test_a_finished_checkpoint_gives_the_model_again(tmp_path, source, noise):
    d, rng = 600 if source in ("auto", "structure") else 100, np.random.default_rng(0)
    x = rng.random(d)
    b = blur(x) + noise * rng.standard_normal(d + 2)
    options = {
        "bounds": lambda: {"bounds": (0, None)},
        "given": lambda: {"model": adjfree.learn(blur, d, structure="dense")},
        "structure": lambda: {"structure": "sparse"},
    }.get(source, lambda: {"solver": source})()
    first, again = (
        adjfree.solve(blur, b, d, rng=0, checkpoint=tmp_path / "run", **options) for _ in range(2)
    )
    assert again.converged
    assert "Resumed" in again.message
    assert repr(again.model) == repr(first.model)
    assert again.model @ x == pytest.approx(blur(x))
    if source != "bounds":  # their optimality is measured again
        assert again.evaluations == first.evaluations
