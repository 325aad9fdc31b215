"""Fitting a blend, and enlarging it for as long as that lowers its error on the sample."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from adjfree.structures.convolution.edges import Scored, best_edges
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.product_convolution.blend import Blend
from adjfree.structures.product_convolution.enlarging import add_terms, raise_degree, roughen, widen
from adjfree.structures.product_convolution.kernel_steps import KernelStep
from adjfree.structures.product_convolution.output_gains import Regression
from adjfree.structures.product_convolution.probes import Probes

_STEPS = 8  # of Gauss-Newton from one start, at most
_MOST_ITERATIONS = 64  # of conjugate gradients in a step
_LENGTHS = 1, 1 / 2, 1 / 8  # of a step, tried in turn until the misfit falls
_AT_MINIMUM = 0.98  # of the misfit; after a step that leaves more, none follows
_OVERFIT = 1.1  # times the best error; a start that a step leaves above it is given up
_NEGLIGIBLE = 0.1  # of the error; a term that is fainter is dropped
_BY_CHANCE = 0.99  # of the error; other edges that leave more are no better
_KEPT = 0.85  # of the error; a larger blend that leaves more is not worth its cost
_CLEARER = 3  # edges are chosen anew whenever the error has fallen by this factor
# The fit ends after so many filtered images in which its error has not fallen by that factor. They
# cost about what a solve with `tv` does. An A that is only like a blend could be fitted for ever.
_MOST_PRODUCTS, _TWO_DIGITS = 20_000, 100


class Aim(NamedTuple):
    """The error at which the work ends, and the share of it that progress may leave.

    Only a `thorough` fit tries rough gains and further terms, which make each step dearer.
    The first step has this many `iterations`, and each further one twice as many. Few keep a fit
    that is still poor from following the chance of its probes; the last digits need many.
    """

    error: float
    progress: float
    thorough: bool = True
    iterations: int = 4


class Fitting:
    """`blend` is the best so far, and `error` is its error on the sample."""

    def __init__(self, probes: Probes, start: Blend, aim: Aim) -> None:
        self.probes, self.aim = probes, aim
        self.blend, self.error = start, math.inf
        self._has_stalled, self._error_at_window, self._error_at_edges = False, math.inf, math.inf
        self._products, self._error_at_count = 0, 1.0

    @property
    def is_spent(self) -> bool:
        return self._products >= _MOST_PRODUCTS

    def improve(self, aim: Aim) -> None:
        """Until the aim is met, or nothing makes progress."""
        self._has_stalled &= (
            aim.progress <= self.aim.progress and aim.iterations <= self.aim.iterations
        )
        self.aim = aim
        while self.error > aim.error and not self.is_spent:
            # Steps in a window that is too narrow would only fit the gains to the missing taps.
            if self.error < _KEPT * self._error_at_window:
                self._error_at_window = self.error
                self.attempt(widen(self.blend, self.error, self.probes))
            elif not self._has_stalled:
                self._has_stalled = not self.attempt(self.blend) or self._has_stalled
            elif self.error < self._error_at_edges / _CLEARER:
                self._choose_edges()
            elif not (self._enlarge() or (aim.thorough and self._draw_more())):
                return

    def attempt(self, start: Blend | None) -> bool:
        """Take steps from `start`, keep the outcome if it is better; say if it is progress."""
        if start is None or self.is_spent or not self.probes.provide_for(start):
            return False
        least, best, aim = math.inf, start, self.aim
        for error, blend in self._steps(start):
            is_slow = error > min(math.sqrt(aim.progress) * least, _OVERFIT * self.error)
            if error < least:
                least, best = error, replace(blend)  # a copy holds no spectra
            if is_slow or least <= aim.error or self.is_spent:
                break
        is_progress = least < max(aim.progress * self.error, min(aim.error, self.error))
        if is_progress or least < (1 if start is self.blend else _KEPT) * self.error:
            if best.taps != self.blend.taps:  # a wider kernel reaches further beyond the edges
                self._error_at_edges = math.inf
            self.error, self.blend, self._has_stalled = least, best, least > aim.error
        return is_progress

    def _enlarge(self) -> bool:
        """Try the enlargements from the cheapest to the dearest, until one makes progress."""
        ways = (raise_degree, roughen, add_terms) if self.aim.thorough else (raise_degree,)
        return any(self.attempt(way(self.blend, self.error, self.probes)) for way in ways)

    def _draw_more(self) -> bool:
        """Twice the probes help a gain that is rough, which a blur lets through only in part."""
        probes, count = self.probes, len(self.probes)
        rough = roughen(self.blend, self.error, probes) or self.blend
        return probes.provide_for(rough, 2 * count) and len(probes) > count and self.attempt(rough)

    def _choose_edges(self) -> None:
        def judge(convolution: Filter) -> Scored:
            return Regression(self._with(convolution), self.probes).misfit, convolution

        _, best = best_edges(self.blend.filter, judge, 0.0)
        if best.layout.axes != self.blend.axes:
            blend = Regression(self._with(best), self.probes).blend
            if (error := self.probes.error(blend)) < _BY_CHANCE * self.error:
                self.blend, self.error, self._has_stalled = blend, error, False
        self._error_at_edges = self.error

    def _with(self, convolution: Filter) -> Blend:
        return replace(self.blend, axes=convolution.layout.axes, kernels=convolution.kernel[:, 0])

    def _steps(self, start: Blend) -> Iterator[tuple[float, Blend]]:
        """The blend after each Gauss-Newton step, with its error."""
        fit = Regression(start, self.probes)
        if start.terms > 1:  # the scales of a step assume orthogonal terms
            start = fit.blend.orthogonalised()
            del fit
            fit = Regression(start, self.probes)
        error = self.probes.error(fit.blend)
        for count in range(_STEPS):
            iterations = min(self.aim.iterations * 2**count, _MOST_ITERATIONS)
            step, misfit = KernelStep(fit, iterations, min(error, 1.0)), fit.misfit
            for length in _LENGTHS:
                del fit  # to make room for the next
                blend = step.taken(length).orthogonalised(_NEGLIGIBLE * min(error, 1.0))
                if (fit := Regression(blend, self.probes)).misfit < misfit:
                    break
            self._products += step.products
            del step
            if (error := self.probes.error(fit.blend)) < self._error_at_count / _TWO_DIGITS:
                self._products, self._error_at_count = 0, error
            yield error, fit.blend
            if not fit.misfit < _AT_MINIMUM * misfit:
                return
