"""The paper's three figures on inverse integration."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from adjfree import theory
from adjfree.app.comparison import Comparison
from adjfree.app.paper.published import Case, rows_by_case
from adjfree.app.paper.tables import method_names
from adjfree.app.report.figures import Picture, convergence_figure
from adjfree.app.tracking.layout import Curves
from adjfree.problems.base import Instance
from adjfree.problems.invint import InverseIntegration

_CASE = Case(4, "invint")


def paper_pictures(comparison: Comparison, curves: Mapping[str, Curves]) -> list[Picture]:
    """The three pictures if the sweep has runs of Table 4, else none."""
    rows = rows_by_case(comparison).get(_CASE, [])
    lines = {
        name: runs
        for name, row in zip(method_names([(_CASE, row) for row in rows]), rows, strict=True)
        if (runs := [curves[run.id] for run in row.finished if run.id in curves])
    }
    if not lines:
        return []
    params = next(run for row in rows for run in row.finished).params
    seed = int(params["problem.seed"])
    instance = InverseIntegration(
        int(params["problem.d"]), float(params["problem.noise"]), seed
    ).build()
    return [
        Picture(
            "paper-factors",
            "The share of the mean error that one step removes along each singular vector.",
            _factors(instance),
        ),
        Picture(
            "paper-data", f"The solution and the data for problem.seed={seed}.", _data(instance)
        ),
        Picture(
            "paper-semiconvergence",
            "The residuals keep falling, while the errors turn once the noise is being fitted.",
            convergence_figure(lines, "iteration"),
        ),
    ]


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
