"""The forward code of the benchmark, at reduced sizes."""

from functools import partial

import numpy as np
import pytest

from benchmarks import black_boxes as boxes
from benchmarks import learning
from benchmarks.common import Counted

# Name -> the case, and the most evaluations that it may take at full size.
CASES = {
    "bilinear warp": (partial(boxes.bilinear_warp, 64), 130),
    "cubic warp": (partial(boxes.cubic_warp, 64), 450),
    "stencil": (partial(boxes.stencil, (16, 15, 14)), 180),
    "mosaic": (partial(boxes.mosaic, 40), 180),
    "scattered": (partial(boxes.scattered, 4000), 250),
    "frames": (partial(boxes.frames, 64), 600),
    "blur": (partial(boxes.blur, 96, stride=2), 70),
    "reflecting blur": (partial(boxes.blur, 96, reflect=True, width=15), 70),
    "recursive filter": (partial(boxes.recursive_filter, 10_001, stride=4), 70),
    "resize": (partial(boxes.cubic_resize, 64), 600),
    "masked FFT": (partial(boxes.masked_fft, 64), 70),
    "radon": (partial(boxes.radon, 48, 12), 1300),
}


@pytest.mark.parametrize("make", [make for make, _ in CASES.values()], ids=CASES)
def test_the_reference_has_the_true_transpose(make):
    operator = make().reference()
    y, x = map(np.random.default_rng(0).standard_normal, operator.shape)
    assert np.vdot(y, operator @ x) == pytest.approx(np.vdot(operator.H @ y, x), rel=1e-10)


@pytest.mark.parametrize(("make", "target"), CASES.values(), ids=CASES)
def test_auto_learns_and_does_as_well_as_the_true_transpose(make, target):
    case = make()
    function, (b, level) = Counted(case.forward), case.noisy_data()
    result = learning.solve(case, function, b, level)
    assert result.converged
    assert function.calls == result.evaluations <= target
    assert learning.error_ratio(case, result.x, b, level) <= 1.2
