"""`learn` tells the structures where the unknowns lie."""

import numpy as np
import pytest

from adjfree import InputError, Structure, learn
from adjfree.structures.views import View


def test_a_structure_sees_the_points_also_through_a_view():
    seen = []

    class Looking(Structure):
        learn = operator = None

        def forecast(self, box):
            seen.append(View(box, box.x_shape, (box.m,)).geometry.nearest(2)[:, 1].tolist())

    with pytest.raises(InputError, match="No model"):
        learn(np.cumsum, (3, 2), points=[0, 5, 1], channel_axis=1, structure=Looking())
    assert seen == [[4, 5, 4, 5, 0, 1]]
