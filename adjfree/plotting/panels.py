"""What goes on one pair of axes, for `plot` and for the pictures of the command line."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogFormatter, MaxNLocator, NullLocator

from adjfree.linalg.arrays import Array
from adjfree.posterior.rounding import with_error

_FEW_POINTS = 50  # with more, markers would merge into the line
_MANY_POINTS = 2000  # a vector file of more markers is slow to open
_DRAWN = (1e-17, 1e100)  # a logarithmic axis has no room for an exact zero, nor for an overflow
_WIDE_RANGE = 100  # spans two powers of ten, so the axis needs no labels between them
_INTERVAL = 1.96  # standard errors on each side hold 95% of a normal distribution
_ONE_UNIT = 100  # values that differ by a larger factor cannot be read off one axis
_UNKNOWN = "tab:red"


def real(values: Any) -> Array:
    """Complex numbers are drawn by their magnitude."""
    return np.abs(values) if np.iscomplexobj(values) else np.asarray(values, float)


def course(
    axes: Axes,
    counts: Array,
    lines: Sequence[tuple[str, Array | None, str]],
    unit: str = "evaluations of A",
) -> None:
    """Each line has a label, its values or None, and a style."""
    marker = "." if len(counts) < _FEW_POINTS else ""
    for label, values, style in lines:
        if values is not None and np.isfinite(values).any():
            axes.plot(counts, values.clip(*_DRAWN), marker + style, label=label)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = axes.get_ylim()
    if high > _WIDE_RANGE * low:
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    axes.set_xlabel(unit)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.legend(loc="upper right")


def strength(axes: Axes, strengths: Array, values: Array, name: str, chosen: float) -> None:
    axes.loglog(strengths, values.clip(np.finfo(float).tiny), ".-")
    axes.axvline(chosen, color="black", linestyle=":")
    axes.set(xlabel=f"strength (chosen: {chosen:.3g})", ylabel=name)
    axes.grid(alpha=0.3)


def image(axes: Axes, values: Array, **style: Any) -> Any:
    """Values that are not finite are drawn in red."""
    shown = axes.imshow(real(values), **{"cmap": "gray", **style})
    shown.set_cmap(shown.get_cmap().with_extremes(bad=_UNKNOWN))
    axes.set_axis_off()
    return shown


def coloured_points(axes: Axes, points: Array, values: Array, **style: Any) -> Any:
    """Points in space are seen from above."""
    size = min(30_000 / len(points), 40)
    across, up = points.T[:2]
    shown = axes.scatter(across, up, size, real(values), linewidths=0, rasterized=True, **style)
    axes.set_aspect("equal" if np.ptp(points[:, :2], axis=0).all() else "auto", "datalim")
    return shown


def curve(axes: Axes, places: Array, values: Array, std: Array | None) -> None:
    values = real(values)
    axes.plot(places, values, ".-" if len(values) < _FEW_POINTS else "-")
    if std is None:
        return
    is_known = np.isfinite(std)
    half = np.where(is_known, _INTERVAL * std, math.nan)
    axes.fill_between(places, values - half, values + half, alpha=0.3, linewidth=0)
    if not is_known.all():
        whole_height = axes.get_xaxis_transform()
        style: dict[str, Any] = {"color": _UNKNOWN, "alpha": 0.2, "label": "undetermined"}
        axes.vlines(places[~is_known], 0, 1, transform=whole_height, **style)
        axes.legend()


def named_values(axes: Axes, names: Sequence[str], values: Array, std: Array | None) -> None:
    """A row for each. Values in mixed units are drawn relative to their own size."""
    errors = [None] * len(values) if std is None else std.tolist()
    labels = [
        f"{name} = {with_error(value, error)}"
        for name, value, error in zip(names, values.tolist(), errors, strict=True)
    ]
    places, rows = real(values), np.arange(len(values))
    half = np.zeros(len(values)) if std is None else _INTERVAL * std
    is_known = np.isfinite(half)
    half = np.where(is_known, half, 0.0)
    sizes = np.maximum(np.abs(places), half)
    is_mixed = sizes.max() > _ONE_UNIT * sizes.min(initial=math.inf, where=sizes > 0)
    units = np.where(is_mixed & (sizes > 0), sizes, 1.0)
    axes.errorbar(places / units, rows, xerr=half / units, fmt="o", capsize=3 * (std is not None))
    for row in rows[~is_known]:
        axes.axhline(row, color=_UNKNOWN, linewidth=1)
    axes.axvline(0, color="black", linewidth=0.5)
    axes.set_yticks(rows, labels, parse_math=False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    note = "" if std is None else "; ± is one standard error"
    axes.set_xlabel(("relative to its own size" if is_mixed else "value") + note)
    axes.grid(axis="x", alpha=0.3)


def data_and_fit(axes: Axes, data: Array, fit: Array, is_outlier: Array) -> None:
    places, data = np.arange(len(data)), real(data)
    dots: dict[str, Any] = {"markersize": 4, "rasterized": len(data) > _MANY_POINTS}
    axes.plot(places[~is_outlier], data[~is_outlier], ".", color="0.55", label="data", **dots)
    if is_outlier.any():
        axes.plot(places[is_outlier], data[is_outlier], "x", color=_UNKNOWN, label="outliers")
    axes.plot(places, real(fit), linewidth=1.2, label="fit")
    axes.set_xlabel("index in b")
    axes.legend(loc="upper right" if len(data) > _MANY_POINTS else "best")
