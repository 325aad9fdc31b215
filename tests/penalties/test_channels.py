"""`channel_axis=`: each channel is penalised as if it were alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adjfree import InputError, Penalty, Structure, solve

IMAGE = np.random.default_rng(0).normal([0.0, 5.0, -3.0], 1, (5, 6, 3))


def denoised(image, **options):
    result = solve(lambda x: x, image, image.shape, strength=0.7, rng=0, **options)
    assert result.converged
    return result.x


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
@pytest.mark.parametrize("axis", [-1, 0, 1])
def test_channels_are_solved_as_if_apart(penalty, axis):
    apart = [denoised(IMAGE[..., colour], penalty=penalty) for colour in range(3)]
    together = denoised(np.moveaxis(IMAGE, -1, axis), penalty=penalty, channel_axis=axis)
    assert_allclose(together, np.stack(apart, axis), atol=5e-3)


def test_a_penalty_that_knows_only_shapes_still_works():
    class Small(Penalty):
        def operators(self, x_shape):
            return [np.eye(np.prod(x_shape))]

    assert_allclose(denoised(IMAGE, penalty=Small(), channel_axis=2), IMAGE / 1.7, atol=1e-4)


def test_structures_are_told():
    seen = []

    class Looking(Structure):
        learn = operator = None

        def forecast(self, box):
            seen.append(box.geometry.spatial_axes)

    solve(lambda x: x.cumsum(0)[1:], IMAGE[1:], IMAGE.shape, structure=Looking(), channel_axis=-1)
    assert seen == [(0, 1)]


@pytest.mark.parametrize(("shape", "axis"), [((2, 3), 2), ((2, 3), -3), ((2, 3), True), (6, 0)])
def test_bad_axes_are_refused(shape, axis):
    with pytest.raises(InputError, match="channel_axis"):
        solve(np.eye(6), np.ones(6), shape, channel_axis=axis)
