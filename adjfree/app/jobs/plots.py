"""The pictures of one run. Fixed margins and plain tick labels keep a sweep's jobs quick."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from adjfree.app.tracking.layout import Curves
from adjfree.core.result import Result
from adjfree.linalg.arrays import Array
from adjfree.plotting import panels
from adjfree.plotting.overview import overview
from adjfree.posterior.spread import Uncertainty
from adjfree.problems.base import Instance


def convergence(curves: Curves, predicted: Array | None, title: str) -> Figure:
    figure = Figure(figsize=(6.4, 4.2))
    axes = figure.add_axes((0.11, 0.12, 0.85, 0.8))
    lines = [
        ("relative residual", curves.relative_residual, "-"),
        ("relative error", curves.relative_error, "-"),
        ("predicted bound on the residual", predicted, "--"),
    ]
    panels.course(axes, curves.evaluations, lines)
    axes.set_title(title, parse_math=False, y=1.0)
    return figure


def reconstruction(instance: Instance, x: Array) -> Figure:
    """Truth, data and reconstruction side by side; the first and the last share their greys."""
    truth = None if instance.truth is None else panels.real(np.reshape(instance.truth, x.shape))
    greys = (None, None) if truth is None else (truth.min(), truth.max())
    images = [
        ("truth", truth, greys),
        ("data", instance.b if np.ndim(instance.b) == 2 else None, (None, None)),
        ("reconstruction", x, greys),
    ]
    shown = [(title, image, limits) for title, image, limits in images if image is not None]
    figure = Figure(figsize=(3.2 * len(shown), 3.5))
    figure.subplots_adjust(0.01, 0.02, 0.99, 0.9, wspace=0.04)
    for index, (title, image, (low, high)) in enumerate(shown):
        axes = figure.add_subplot(1, len(shown), index + 1)
        aspect = 1.0 if image.shape == x.shape else image.shape[1] / image.shape[0]
        panels.image(axes, image, vmin=low, vmax=high, aspect=aspect)
        axes.set_title(title, y=1.0)
    return figure


def error_bars(result: Result, spread: Uncertainty, names: tuple[str, ...]) -> Figure:
    """The figure of `adjfree.plot`, with the names that a file has given the unknowns."""
    assert result._problem is not None
    return overview(replace(result, _problem=replace(result._problem, names=names)), spread)


def strength(curve: dict[str, Array], chosen: float) -> Figure:
    """A panel for each quantity that was measured at the strengths that were tried."""
    (_, strengths), *measured = curve.items()
    figure = Figure(figsize=(4.2 * len(measured), 3.5), layout="constrained")
    row = figure.subplots(1, len(measured), squeeze=False)[0]
    for axes, (name, values) in zip(row, measured, strict=True):
        panels.strength(axes, strengths, values, name.replace("_", " "), chosen)
    return figure
