"""Colour images and meshes on the command line."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import adjfree

PIXELS = np.random.default_rng(0).integers(0, 80, (4, 5, 3), np.uint8) + np.uint8([0, 170, 80])


@pytest.fixture
def denoise(shell):
    Path("model.py").write_text("def forward(x): return x")

    def run(*more):
        function = "problem=function", "problem.function=model.py:forward"
        ended = shell(*function, "penalty=smooth", "strength=2", "output=x.npy", *more)
        assert ended.code == 0, ended.err
        return np.load("x.npy")

    return run


def expected(b, **options):
    return adjfree.solve(lambda x: x, b, b.shape, penalty="smooth", strength=2, **options).x


def test_colours_are_kept_apart_unless_the_checkpoint_joins_them(denoise):
    Image.fromarray(PIXELS).save("b.png")
    image = "problem.rhs=b.png", "problem.x_shape=[4,5,3]"
    assert_allclose(denoise(*image), expected(PIXELS / 255, channel_axis=-1), atol=1e-4)
    joined = expected(PIXELS / 255)
    assert_allclose(denoise(*image, "channel_axis=null", "checkpoint=c"), joined, atol=1e-4)
    assert_allclose(denoise(*image, "checkpoint=c"), joined, atol=1e-4)


def test_points_come_from_a_table(denoise):
    rng = np.random.default_rng(0)
    points, b = rng.random((30, 2)), rng.standard_normal(30)
    np.savetxt("nodes (1).csv", points, delimiter=",", header="x,y", comments="")
    np.save("b.npy", b)
    x = denoise("problem.rhs=b.npy", "problem.x_shape=30", "points=nodes (1).csv")
    assert_allclose(x, expected(b, points=points), atol=1e-4)
