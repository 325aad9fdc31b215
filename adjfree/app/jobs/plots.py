"""The pictures of one run. Fixed margins and plain tick labels keep a sweep's jobs quick."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatter, NullLocator

from adjfree.app.tracking.layout import Curves
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance

_FEW_POINTS = 50  # with more, markers would merge into the line
_DRAWN = (1e-17, 1e100)  # a logarithmic axis has no room for an exact zero, nor for an overflow
_WIDE_RANGE = 30  # spans two powers of ten or nearly, so the axis needs no labels between them


def convergence(curves: Curves, predicted: Array | None, title: str) -> Figure:
    figure = Figure(figsize=(6.4, 4.2))
    axes = figure.add_axes((0.11, 0.12, 0.85, 0.8))
    lines = [
        ("relative residual", curves.relative_residual, "-"),
        ("relative error", curves.relative_error, "-"),
        ("predicted bound on the residual", predicted, "--"),
    ]
    marker = "." if len(curves.iteration) < _FEW_POINTS else ""
    for label, values, style in lines:
        if values is not None and np.isfinite(values).any():
            axes.plot(curves.evaluations, values.clip(*_DRAWN), marker + style, label=label)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = axes.get_ylim()
    if high > _WIDE_RANGE * low:
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    axes.set_xlabel("evaluations of A")
    axes.set_title(title, parse_math=False, y=1.0)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    return figure


def reconstruction(instance: Instance, x: Array) -> Figure:
    """Truth, data and reconstruction side by side; the first and the last share their greys."""
    truth = None if instance.truth is None else _real(np.reshape(instance.truth, x.shape))
    greys = (None, None) if truth is None else (truth.min(), truth.max())
    panels = [
        ("truth", truth, greys),
        ("data", _real(instance.b) if np.ndim(instance.b) == 2 else None, (None, None)),
        ("reconstruction", _real(x), greys),
    ]
    shown = [(title, image, limits) for title, image, limits in panels if image is not None]
    figure = Figure(figsize=(3.2 * len(shown), 3.5))
    figure.subplots_adjust(0.01, 0.02, 0.99, 0.9, wspace=0.04)
    for index, (title, image, (low, high)) in enumerate(shown):
        axes = figure.add_subplot(1, len(shown), index + 1)
        aspect = 1.0 if image.shape == x.shape else image.shape[1] / image.shape[0]
        axes.imshow(image, cmap="gray", vmin=low, vmax=high, aspect=aspect)
        axes.set_title(title, y=1.0)
        axes.set_axis_off()
    return figure


def strength(curve: dict[str, Array], chosen: float) -> Figure:
    """A panel for each quantity that was measured at the strengths that were tried."""
    (_, strengths), *measured = curve.items()
    figure = Figure(figsize=(4.2 * len(measured), 3.5), layout="constrained")
    panels = figure.subplots(1, len(measured), squeeze=False)[0]
    for axes, (name, values) in zip(panels, measured, strict=True):
        axes.loglog(strengths, values, ".-")
        axes.axvline(chosen, color="black", linestyle=":")
        axes.set(xlabel=f"strength (chosen: {chosen:.3g})", ylabel=name.replace("_", " "))
        axes.grid(alpha=0.3)
    return figure


def _real(image: Array) -> Array:
    return np.abs(image) if np.iscomplexobj(image) else np.asarray(image)
