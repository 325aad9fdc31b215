"""The paper's three figures on inverse integration."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from adjfree import theory
from adjfree.app.paper.published import Case, rows_by_case
from adjfree.app.paper.tables import method_names
from adjfree.app.report.comparison import Comparison, ComparisonRow
from adjfree.app.report.figures import Picture, convergence_figure
from adjfree.app.tracking.layout import Curves
from adjfree.problems.base import Instance
from adjfree.problems.invint import InverseIntegration

_CASE = Case(4, "invint")


def paper_pictures(comparison: Comparison, curves: Mapping[str, Curves]) -> list[Picture]:
    """The three pictures if the sweep has runs of Table 4, else none."""
    rows = [
        row
        for row in rows_by_case(comparison).get(_CASE, [])
        if any(run.id in curves for run in row.finished)
    ]
    if not rows:
        return []
    params = rows[0].finished[0].params
    seed = int(params["problem.seed"])
    problem = InverseIntegration(int(params["problem.d"]), float(params["problem.noise"]), seed)
    instance = problem.build()
    return [
        Picture(
            "paper-factors",
            "The share of the mean error that one step removes along each singular vector.",
            _factors(instance),
        ),
        Picture("paper-data", f"Solution and data for problem.seed={seed}.", _data(instance)),
        Picture(
            "paper-semiconvergence",
            "Residuals and semi-convergence. The dotted line is the noise level; a square marks "
            "Morozov's stop, a triangle the best iterate.",
            _semiconvergence(rows, curves, problem.noise),
        ),
    ]


def _semiconvergence(
    rows: list[ComparisonRow], curves: Mapping[str, Curves], noise: float
) -> Figure:
    lines = {
        name: [curves[run.id] for run in row.finished if run.id in curves]
        for name, row in zip(method_names([(_CASE, row) for row in rows]), rows, strict=True)
    }
    figure = convergence_figure(lines, "iteration")
    residuals, errors = figure.axes
    residuals.axhline(noise, color="grey", linestyle=":")
    for row, line in zip(rows, list(errors.lines), strict=True):
        for stop, marker in (("morozov", "s"), ("best", "^")):
            iteration, error = row.median(f"{stop}_iteration"), row.median(f"{stop}_error")
            if iteration is not None and error is not None:
                errors.plot(iteration, error, marker, color=line.get_color(), markeredgecolor="w")
    return figure


def _factors(instance: Instance) -> Figure:
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for solver, label in (
        ("landweber", r"Landweber: $\sigma_i^2 / \Vert A \Vert^2$"),
        ("rd", r"RD, normal directions: $\mu_i \sigma_i^2$"),
    ):
        factors = theory.singular_factors(instance.operator, solver)
        axes.semilogy(np.arange(1, len(factors) + 1), factors, ".-", markersize=4, label=label)
    axes.set(xlabel="index $i$ of the singular value", ylabel="factor")
    axes.grid(alpha=0.25)
    axes.legend()
    return figure


def _data(instance: Instance) -> Figure:
    figure = Figure(figsize=(9, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(instance.truth)
    left.set(title="solution", xlabel="index")
    right.plot(instance.operator @ instance.truth, label="exact")
    right.plot(instance.b, ".", markersize=3, label="noisy")
    right.set(title="data", xlabel="index")
    right.legend()
    return figure
