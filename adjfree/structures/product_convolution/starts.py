"""First guesses of a blend. Each takes one factor to be known, and finds another by correlation."""

import math
from dataclasses import replace

import numpy as np

from adjfree.structures.product_convolution.blend import Blend
from adjfree.structures.product_convolution.enlarging import FIRST_DEGREE
from adjfree.structures.product_convolution.impulse_match import Footprint
from adjfree.structures.product_convolution.kernel_steps import inverse_roots
from adjfree.structures.product_convolution.probes import Probes


def with_even_gain(footprint: Footprint, probes: Probes) -> Blend | None:
    """The mean kernel. It serves unless the signs or phases of the gain on x cancel."""
    blend = footprint.blank(probes.box)
    if not probes.provide_for(blend):
        return None
    convolution = blend.filter
    pairs = (
        (convolution.from_x(blend.before * vector), convolution.from_image(footprint.level(image)))
        for vector, image in zip(probes.vectors, probes.images, strict=True)
    )
    return replace(blend, kernels=convolution.correlate(pairs)[:, 0]).orthogonalised()


def with_rough_gain(footprint: Footprint, probes: Probes) -> Blend | None:
    """The kernel that impulses show, and the gain on x that goes with it."""
    box = probes.box
    blend = replace(footprint.blank(box), degree=FIRST_DEGREE, is_rough=True)
    if not probes.provide_for(blend) or box.left < footprint.phases:
        return None
    blend = replace(blend, kernels=footprint.kernel(box)[None])
    before = np.zeros_like(blend.before)
    for vector, image in zip(probes.vectors, probes.images, strict=True):
        before += vector * blend.filter.rmatvec(footprint.level(image)).reshape(before.shape)
    before *= inverse_roots(blend.column_weights(), 1 / math.sqrt(len(probes))) ** 2
    return replace(blend, before=before).orthogonalised()
