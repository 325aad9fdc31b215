"""Each row sees a small window of x.

The points of x are coloured with a period p along each axis, and a probing vector is 1 on one
colour. If p is at least the width of the windows, a row meets at most one point of each colour,
and its output is that entry. So once each row's window has been found, one evaluation for each
point of a window gives the whole matrix. Entries that decay without end give an inexact model,
which longer periods refine.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from adjfree.core.structure import BlackBox, Fit, Forecast
from adjfree.structures.entries import SLAB, entry_bytes, pack, vector_bytes
from adjfree.structures.folding import folded
from adjfree.structures.local.probing import colour_count, read_windows
from adjfree.structures.local.widths import CORE, mean_widths
from adjfree.structures.local.windows import Windows, find_windows, scan_count
from adjfree.structures.sparse.peeling import mending_forecast, peel
from adjfree.structures.sparse.refitting import HeldAsPattern
from adjfree.structures.thinning import FEW_COLUMNS, survey_rows
from adjfree.structures.views import View, hidden_grids

# The widest window is taken to be this much wider than the mean, in proportion and in points: a
# period that is too short costs a second scan, and one that is too long only a little more.
_SPREAD, _MARGIN = 1.15, 0.35
_GROWTH = 1.5  # of a period that was too short; it doubles the cost in two dimensions
_NARROW = 30  # evaluations; a flat x whose probing costs no more is not tried on a grid
_COARSE = 0.03  # a model whose windows leak more than this would be a poor guide
_TAIL = 0.5  # points between a core and its window, which show that the entries fall off
# An exact model spares all corrections. It is taken if it costs no more than this many
# evaluations, or than this multiple of an inexact one.
_WORTH_EXACTNESS, _EXACT_PER_INEXACT = 380, 2


class _Plan(NamedTuple):
    forecast: Forecast
    grid: tuple[int, ...]
    periods: list[int]
    is_compact: bool  # whether the windows are expected to have an end


@dataclass(frozen=True)
class Local(HeldAsPattern):
    """Each output depends on a small window of x, as in warps and stencils; found by probing."""

    def forecast(self, box: BlackBox) -> Forecast | None:
        best = _plan(box)
        for grid in dict.fromkeys([folded(box).x_shape, *hidden_grids(box)]):
            if grid != box.x_shape and (best is None or best.forecast.evaluations > _NARROW):
                plans = filter(None, [best, _plan(View(box, grid, box.b_shape))])
                best = min(plans, key=lambda plan: plan.forecast.evaluations, default=None)
        box.notes["local"] = best
        return None if best is None else best.forecast

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        _, grid, periods, is_compact = box.notes["local"]
        box = View(box, grid, box.b_shape)
        windows = [_scan(box, axis, period, is_compact) for axis, period in enumerate(periods)]
        while colour_count(windows) <= box.left:
            matrix = read_windows(box, windows)
            if all(each.is_whole for each in windows):
                yield Fit(pack(matrix), mending_forecast(box))
                yield from peel(box, matrix)
                return
            widths = [each.width if each.is_whole else _wider(each.width) for each in windows]
            yield Fit(pack(matrix), _forecast(box, widths, widths))
            del matrix
            windows = [
                each if each.is_whole else find_windows(box, axis, widths[axis])
                for axis, each in enumerate(windows)
            ]


def _plan(box: BlackBox) -> _Plan | None:
    whole, core = mean_widths(box)
    if list(box.x_shape) == core and box.d > FEW_COLUMNS:
        return None
    periods = [_period(width) for width in whole]
    # Where the entries fall off, a core that is wider than the mean only leaks a little more.
    pairs = zip(whole, core, strict=True)
    short = [round(inner) if outer - inner > _TAIL else _period(inner) for outer, inner in pairs]
    exact, inexact = _forecast(box, periods, whole), _forecast(box, short, core)
    limit = max(_WORTH_EXACTNESS, _EXACT_PER_INEXACT * inexact.evaluations)
    is_wanted = short == periods or box.notes.get("goal", 0.0) < CORE
    if is_wanted and exact.evaluations <= limit and exact.memory <= box.memory:
        return _Plan(exact, box.x_shape, periods, is_compact=True)
    return _Plan(inexact, box.x_shape, short, is_compact=False)


def _scan(box: BlackBox, axis: int, period: int, is_compact: bool) -> Windows:
    """Lengthen the period until little leaks, and once more if the windows should have an end."""
    windows = find_windows(box, axis, period)
    while not windows.is_whole and (windows.leak > _COARSE or is_compact):
        is_compact = is_compact and windows.leak > _COARSE
        windows = find_windows(box, axis, _wider(windows.width))
    return windows


def _wider(width: int) -> int:
    return math.ceil(_GROWTH * width)


def _period(width: float) -> int:
    return 1 + math.floor(_SPREAD * (width - 1) + _MARGIN)


def _forecast(box: BlackBox, periods: list[int], widths: list[float] | list[int]) -> Forecast:
    scans = [scan_count(box, axis, period) for axis, period in enumerate(periods)]
    colours = math.prod(
        min(round(width), size) for width, size in zip(widths, box.x_shape, strict=True)
    )
    item = box.image_type.itemsize
    indices = min(colours, survey_rows(box).entries) * (entry_bytes(box) - item)
    per_row = max(max(scans) * item, colours * item + indices) + 4 * len(periods)
    work = vector_bytes(box) + 40 * min(SLAB, box.m * box.d)
    return Forecast(sum(scans) + colours, int(box.m * per_row) + work)
