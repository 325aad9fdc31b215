"""Residual and error against cost, as the median and the band over seeds."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from adjfree.app.report.bands import Band, band
from adjfree.app.report.comparison import Comparison, ComparisonRow
from adjfree.app.report.tables import one_line
from adjfree.app.tracking.layout import Curves

_DASHES: Final = ("-", "--", "-.", ":")
_CEILING = 100  # times the start: a diverging run leaves the picture, and does not flatten it
_FLOOR = 1e-17  # below rounding; a logarithmic axis has no room for an exact zero
_UNEQUAL_LENGTHS = 20  # a run this much shorter than the longest vanishes on a linear axis


@dataclass(frozen=True)
class Picture:
    """`name` is the stem of its files."""

    name: str
    caption: str
    figure: Figure


def sweep_pictures(comparison: Comparison, curves: Mapping[str, Curves]) -> list[Picture]:
    """One picture for each problem, with one line for each way of solving it."""
    of_problem = [key for key in comparison.keys if key.partition(".")[0] == "problem"]
    of_method = [key for key in comparison.keys if key not in of_problem]
    problems: dict[str, dict[str, list[Curves]]] = {}
    for row in comparison.rows:
        if runs := [curves[run.id] for run in row.finished if run.id in curves]:
            problems.setdefault(_label(row, of_problem), {})[_label(row, of_method)] = runs
    caption = "Lines are medians over the seeds; bands reach from the best seed to the worst."
    return [
        Picture(
            "convergence" if len(problems) == 1 else f"convergence-{number}",
            f"{problem}. {caption}" if problem else caption,
            convergence_figure(lines, "evaluations"),
        )
        for number, (problem, lines) in enumerate(problems.items(), start=1)
    ]


def convergence_figure(lines: Mapping[str, Sequence[Curves]], cost: str) -> Figure:
    """`cost` is the column of the curves that goes on the horizontal axis."""
    has_error = any(run.has_error for runs in lines.values() for run in runs)
    quantities = ["relative_residual", "relative_error"][: 1 + has_error]
    labels = [textwrap.fill(one_line(label), 100) for label in lines]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, min(len(labels), 5, 120 // (longest + 8)))
    legend_lines = math.ceil(sum(1 + label.count("\n") for label in labels) / columns)
    figure = Figure(figsize=(9, 3.6 + 0.22 * legend_lines), layout="constrained")
    colours = colormaps["tab10"]
    handles = [
        Line2D([], [], color=colours(index % 10), linestyle=_DASHES[index // 10 % len(_DASHES)])
        for index in range(len(lines))
    ]
    for axes, quantity in zip(
        figure.subplots(1, len(quantities), squeeze=False)[0], quantities, strict=True
    ):
        bands = [
            band([(getattr(run, cost), getattr(run, quantity)) for run in runs])
            for runs in lines.values()
        ]
        _draw(axes, [(one, style) for one, style in zip(bands, handles, strict=True) if one])
        axes.set(xlabel=cost, ylabel=quantity.replace("_", " "))
    legend = figure.legend(
        handles, ["."] * len(labels), loc="outside lower center", ncols=columns, frameon=False
    )
    # Set afterwards and unparsed, since `$` and a leading `_` mean something to matplotlib.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False, fontsize="small")
    return figure


def _draw(axes: Axes, bands: Sequence[tuple[Band, Line2D]]) -> None:
    if not bands:
        return
    ceiling = _CEILING * max(1.0, *(one.median[0] for one, _ in bands))
    for one, style in bands:
        low, median, high = np.clip([one.low, one.median, one.high], _FLOOR, 1e3 * ceiling)
        colour = style.get_color()
        axes.fill_between(one.cost, low, high, color=colour, alpha=0.18, linewidth=0)
        axes.plot(
            one.cost,
            median,
            color=colour,
            linestyle=style.get_linestyle(),
            linewidth=1.4,
            marker="o",
            markersize=3,
            markevery=[-1],
        )
    axes.set_yscale("log")
    if axes.get_ylim()[1] > ceiling:
        axes.set_ylim(max(min(one.low.min() for one, _ in bands), _FLOOR) / 2, ceiling)
    # Linear where it can be, since a linear rate is then a straight line.
    ends = [one.cost[-1] for one, _ in bands]
    if max(ends) > _UNEQUAL_LENGTHS * max(min(ends), 1):
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.grid(alpha=0.25)


def _label(row: ComparisonRow, keys: Sequence[str]) -> str:
    """Such as "rd, normal, damp=0.1": the choice in a group speaks for itself."""
    groups = ("problem", "solver", "sampler")
    return ", ".join(
        value if key in groups else f"{key}={value}"
        for key in keys
        if (value := row.setting[key]) and (key, value) != ("step", "default")
    )
