"""Gains before and after a convolution, and blurs that vary across the image.

Two impulses tell the strides and the window of the kernel. All numbers are then fitted to the
images of a few random vectors. Gains that blend blurs on the side of x need no form of their own:
across a kernel they are nearly linear, so a few more kernels, blended afterwards, stand for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters
from adjfree.linalg.arrays import Array
from adjfree.structures.composite import Composite
from adjfree.structures.convolution.grid import long_axes
from adjfree.structures.folding import folded, in_proportion
from adjfree.structures.product_convolution import starts
from adjfree.structures.product_convolution.blend import Blend
from adjfree.structures.product_convolution.fitting import Aim, Fitting
from adjfree.structures.product_convolution.impulse_match import Footprint, find_footprint
from adjfree.structures.product_convolution.probes import Probes, peak_bytes, probes_needed
from adjfree.structures.views import View

# An enlargement that is needed may leave this share of the error, and any other only that one.
_STEADILY, _QUICKLY = 0.85, 0.3
# The first model is a guide, the next serves for bounds and penalties, and the last may be exact.
_GUIDE, _FOR_PENALTIES = Aim(0.2, _STEADILY), Aim(5e-3, _STEADILY)
_EXACT = Aim(0.0, _QUICKLY, thorough=False, iterations=32)
# A single term is cheap to fit further, and a model that can be solved on spares the guided steps.
_FOR_SOLVING = Aim(5e-5, _QUICKLY, thorough=False)
_USELESS = 0.7  # an error at which the model explains only half of the image's square
_FIRST_PROBES, _FURTHER_PROBES = 30, 40  # at most, for the first model and for each further one
_FEW_ENTRIES = 40  # in a row; so few are read exactly for less than a fit and its guided steps
_ZERO = 4  # tolerances of the largest gain; about the worst error of one entry in an exact fit
_SAFETY = 4  # the search measures on another vector, whose error may be this much larger


@dataclass(frozen=True)
class ProductConvolution(Composite):
    """A gain on x, a convolution with strides and a crop, and a gain on b; or a blur that varies.

    The gains may be real or complex, smooth or rough, and have zeros. The kernel may have any size.
    """

    needs_aligned_axes = True

    def forecast(self, box: BlackBox) -> Forecast | None:
        if "rows" in box.notes and box.notes["rows"].entries <= _FEW_ENTRIES:
            return None
        if box.geometry.points is not None and len(box.x_shape) == 1:  # the nodes have no order
            return None
        if (grids := _on_grids(box)) is None or (footprint := find_footprint(grids)) is None:
            return None
        box.notes["product_convolution"] = footprint
        return _forecast(box, footprint.blank(box), 0, _FIRST_PROBES)

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        footprint: Footprint = box.notes.pop("product_convolution")
        probes = Probes(_view(box, footprint.blank(box)), _FIRST_PROBES)
        if (start := starts.with_even_gain(footprint, probes)) is None:
            return
        fitting = Fitting(probes, start, _GUIDE)
        fitting.attempt(start)
        if fitting.error > _USELESS:
            fitting.attempt(starts.with_rough_gain(footprint, probes))
        del footprint, start
        fitting.improve(_GUIDE)
        if fitting.blend.terms == 1 and not fitting.blend.is_rough:
            fitting.improve(_FOR_SOLVING)
        yield from _refined(box, fitting)

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        start = Blend.from_parameters(parameters)
        is_too_complex = start.kernels.dtype.kind == "c" and box.image_type.kind != "c"
        if is_too_complex or not box.sample[1].any():
            return
        start = start.astype(box.image_type)
        probes = Probes(_view(box, start), max(probes_needed(start), _FIRST_PROBES))
        aim = _GUIDE._replace(error=max(float(parameters["error"]), box.tolerance / _SAFETY))
        fitting = Fitting(probes, start, aim)
        if fitting.attempt(start) and fitting.error < _USELESS:
            fitting.improve(aim._replace(thorough=False))
            yield from _refined(box, fitting)

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array | None:
        return Blend.from_parameters(parameters).column_norms()


def _refined(box: BlackBox, fitting: Fitting) -> Iterator[Fit]:
    """The present model, and ever better ones."""
    probes, exact = fitting.probes, _EXACT._replace(error=box.tolerance / _SAFETY)
    while exact.error < fitting.error < _USELESS and not fitting.is_spent:
        yield Fit(_parameters(fitting), _forecast(box, fitting.blend, len(probes), _FURTHER_PROBES))
        probes.most, probes.box.memory = len(probes) + _FURTHER_PROBES, box.memory
        if fitting.error > 2 * _FOR_PENALTIES.error:  # the search expects the error to be halved
            fitting.improve(_FOR_PENALTIES)
            continue
        if fitting.blend.is_rough:
            probes.provide_for(fitting.blend, 2 * len(probes))
        fitting.improve(exact)
        break
    yield Fit(_parameters(fitting))


def _parameters(fitting: Fitting) -> Parameters:
    """They include the error, at which a refit aims."""
    blend, probes = fitting.blend, fitting.probes
    # A zero of the gain must be exact, or the model's column would be rounding where A has none.
    is_zero = np.abs(blend.before) <= _ZERO * probes.box.tolerance * np.abs(blend.before).max()
    blend = replace(blend, before=np.where(is_zero, 0, blend.before))
    return blend.parameters(probes.scale) | {"error": np.array(fitting.error)}


def _forecast(box: BlackBox, blend: Blend, drawn: int, most: int) -> Forecast:
    """A fit can do with fewer probes than the most, if the budget has no more."""
    fixed, each = peak_bytes(blend)
    needed = max(probes_needed(blend), drawn)
    return Forecast(int(max(min(most, box.left), needed - drawn)), fixed + needed * each)


def _on_grids(box: BlackBox) -> BlackBox | None:
    """The box with an axis of b for each axis of x, if there is such a view."""
    box = folded(box)
    x_shape, b_shape = (tuple(n for n in shape if n > 1) for shape in (box.x_shape, box.b_shape))
    if len(b_shape) == 1 < len(x_shape):
        b_shape = in_proportion(box.m, x_shape)
    if len(b_shape) != len(x_shape) or not long_axes(x_shape) or not box.sample[1].any():
        return None
    return View(box, x_shape, b_shape)


def _view(box: BlackBox, blend: Blend) -> BlackBox:
    return View(box, blend.before.shape, blend.after.shape[1:])
