"""The forward code of the benchmark, at reduced sizes."""

from functools import partial

import numpy as np
import pytest

from benchmarks import black_boxes as boxes

CASES = {
    "bilinear warp": partial(boxes.bilinear_warp, 64),
    "cubic warp": partial(boxes.cubic_warp, 64),
    "stencil": partial(boxes.stencil, (16, 15, 14)),
    "mosaic": partial(boxes.mosaic, 40),
    "scattered": partial(boxes.scattered, 4000),
    "frames": partial(boxes.frames, 64),
    "blur": partial(boxes.blur, 96, stride=2),
    "reflecting blur": partial(boxes.blur, 96, reflect=True, width=15),
    "recursive filter": partial(boxes.recursive_filter, 10_001, stride=4),
    "resize": partial(boxes.cubic_resize, 64),
    "masked FFT": partial(boxes.masked_fft, 64),
    "radon": partial(boxes.radon, 24, 10),
}


@pytest.mark.parametrize("make", CASES.values(), ids=CASES)
def test_the_reference_has_the_true_transpose(make):
    operator = make().reference()
    y, x = map(np.random.default_rng(0).standard_normal, operator.shape)
    assert np.vdot(y, operator @ x) == pytest.approx(np.vdot(operator.H @ y, x), rel=1e-10)
