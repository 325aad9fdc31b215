"""Chooses the panels of `plot`, and lays them out."""

import io
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adjfree.core.geometry import Geometry
from adjfree.core.result import Result
from adjfree.core.solved_problem import SolvedProblem
from adjfree.linalg.arrays import Array
from adjfree.linalg.losses.poisson import Poisson
from adjfree.plotting import panels
from adjfree.posterior.spread import Uncertainty

_FEW_VALUES = 12  # of a vector: they are parameters, and not samples of a curve
_MOST_NAMES = 25  # rows that can be read in one panel
_PANEL_INCHES = 4.6, 3.5
_OUTLIER = 0.4  # a datum with less of its weight lies over three deviations off

Panel = tuple[str, Callable[[Axes], object]]  # a title, and what draws below it


class NotebookFigure(Figure):
    """A notebook shows a plain figure only after pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def overview(result: Result, spread: Uncertainty | None) -> Figure:
    chosen = [*_of_x(result, spread), *_of_data(result), *_of_run(result)]
    columns = 2 if len(chosen) in (2, 4) else 3
    rows = math.ceil(len(chosen) / columns)
    size = columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1] + 0.3
    figure = NotebookFigure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for place, (title, draw) in enumerate(chosen):
        # Panels come in pairs, which three columns would split if they were filled by rows.
        cell = grid[place] if columns == 2 else grid[place % rows, place // rows]
        axes = figure.add_subplot(cell)
        draw(axes)
        axes.set_title(title, parse_math=False)
    verdict = "Converged" if result.converged else "Not converged"
    cost = f"{result.evaluations:,} evaluation{'' if result.evaluations == 1 else 's'}"
    figure.suptitle(f"{verdict} ({result.status.value}) after {cost}")
    return figure


def _of_x(result: Result, spread: Uncertainty | None) -> Iterator[Panel]:
    x: Any = result.x
    solved, std = result._problem, None if spread is None else spread.std
    if not isinstance(x, dict):
        geometry = Geometry(x.shape) if solved is None else solved.geometry
        names = solved.names if solved is not None and x.size <= _MOST_NAMES else ()
        has_order = solved is not None and bool(solved.objective.operators)
        if not (names or has_order) and x.size <= _FEW_VALUES and x.size in (1, *x.shape):
            names = tuple(f"x[{index}]" for index in range(x.size))
        if names:
            yield _named(names, x.ravel(), None if std is None else np.ravel(std))
        else:
            yield from _of_array("x", x, std, geometry)
        return
    numbers = [key for key, part in x.items() if np.size(part) == 1]
    for start in range(0, len(numbers), _MOST_NAMES):
        keys = numbers[start : start + _MOST_NAMES]
        errors = None if std is None else np.hstack([np.ravel(std[key]) for key in keys])
        yield _named(tuple(map(str, keys)), np.hstack([np.ravel(x[key]) for key in keys]), errors)
    for index, (key, part) in enumerate(x.items()):
        if key not in numbers:
            geometry = Geometry(part.shape) if solved is None else solved.geometry
            geometry = geometry.parts[index] if geometry.parts else geometry
            yield from _of_array(str(key), part, None if std is None else std[key], geometry)


def _named(names: tuple[str, ...], values: Array, std: Array | None) -> Panel:
    return _titled("x", std), partial(panels.named_values, names=names, values=values, std=std)


def _titled(name: str, std: Array | None) -> str:
    return name if std is None else f"{name}, with 95% intervals"


def _of_array(name: str, values: Array, std: Array | None, geometry: Geometry) -> Iterator[Panel]:
    name, points = f"|{name}|" if np.iscomplexobj(values) else name, geometry.points
    if points is not None:  # the first channel stands for all
        first = geometry.channels[0] if values.size > len(points) else slice(None)
        values, std = values.ravel()[first], None if std is None else std.ravel()[first]
        if points.shape[1] > 1:
            yield name, _with_colours(partial(panels.coloured_points, points=points, values=values))
            if std is not None:
                draw = partial(panels.coloured_points, points=points, values=std, cmap="magma")
                yield f"standard error of {name}", _with_colours(draw)
            return
    if np.squeeze(values).ndim <= 1:
        places = np.arange(values.size) if points is None else points[:, 0]
        order = np.argsort(places)
        band = None if std is None else std.ravel()[order]
        draw = partial(panels.curve, places=places[order], values=values.ravel()[order], std=band)
        yield _titled(name, std), draw
        return
    yield _image(name, values)
    if std is not None:
        yield _image(f"standard error of {name}", std, is_colour=False, cmap="magma")


def _of_data(result: Result) -> Iterator[Panel]:
    if (solved := result._problem) is None or solved.residual is None:
        return
    data, fit = _data_and_fit(solved)
    if np.squeeze(data).ndim > 1:
        known = panels.real(fit)[np.isfinite(fit)]
        greys = {"vmin": known.min(), "vmax": known.max()} if known.size else {}
        yield _image("data", data, **greys)
        yield _image("fit", fit, **greys)
        return
    shares = result.loss_weights
    is_outlier = np.zeros(data.size, bool)
    if shares is not None and not isinstance(shares, dict | tuple):
        is_outlier = np.ravel(shares) < _OUTLIER
    draw = partial(panels.data_and_fit, data=data.ravel(), fit=fit.ravel(), is_outlier=is_outlier)
    yield "data and fit", draw


def _data_and_fit(solved: SolvedProblem) -> tuple[Array, Array]:
    """Both are NaN where a datum is missing."""
    assert solved.residual is not None
    objective, b = solved.objective, solved.objective.b
    weights = np.ones(b.size) if objective.weights is None else objective.weights
    data = np.where(weights > 0, b.ravel(), math.nan)
    fit = data - objective.by_datum(solved.residual) / np.where(weights > 0, weights, 1.0)
    if isinstance(objective.loss, Poisson):
        fit += objective.loss.background
    return data.reshape(b.shape), fit.reshape(b.shape)


def _of_run(result: Result) -> Iterator[Panel]:
    history, curve = result.history, result.strength_curve
    lines = [("residual norm", history.residual_norms, "-"), ("error", history.errors, "-")]
    counts, unit = history.evaluations, "evaluations of A"
    if 2 * len(np.unique(counts)) < len(counts):  # most steps were taken on a model
        counts, unit = history.iterations, "iterations"
    yield "course of the run", partial(panels.course, counts=counts, lines=lines, unit=unit)
    if curve is not None and len(curve.strengths) and result.strength:
        name, values = "cross-validation score", curve.scores
        if values is None:
            name, values = "residual norm", curve.residual_norms
        measured: dict[str, Any] = {"strengths": curve.strengths, "values": values, "name": name}
        yield "choice of the strength", partial(panels.strength, chosen=result.strength, **measured)


def _image(title: str, values: Array, *, is_colour: bool = True, **style: Any) -> Panel:
    """Three channels at the end are colours. Of a volume, the middle slice is shown."""
    values = panels.real(np.squeeze(values))
    if values.ndim == 3 and values.shape[-1] == 3:
        if is_colour:
            top = max(style.get("vmax", np.nanmax(values)), 1.0)
            return title, partial(panels.image, values=np.nan_to_num(values / top).clip(0, 1))
        values = values.mean(axis=-1)
    title += "" if np.isfinite(values).all() else " (red: unknown)"
    title += ", middle slice" * (values.ndim > 2)
    while values.ndim > 2:
        axis = int(np.argmin(values.shape))
        values = values.take(values.shape[axis] // 2, axis)
    aspect = "equal" if max(values.shape) <= 4 * min(values.shape) else "auto"
    return title, _with_colours(partial(panels.image, values=values, aspect=aspect, **style))


def _with_colours(draw: Callable[[Axes], Any]) -> Callable[[Axes], object]:
    """Adds a colour bar."""
    return lambda axes: axes.figure.colorbar(draw(axes), ax=axes, shrink=0.85)
