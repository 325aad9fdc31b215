"""The paper's four tables, with its figures beside ours."""

from adjfree.app.paper.published import Case, printed, rows_by_case, sampler_of
from adjfree.app.report.comparison import Comparison, ComparisonRow, format_metric
from adjfree.app.report.tables import MISSING, Table

_RANDOM = {"relative_residual": "residual", "solution_norm": "norm of x", "seconds": "seconds"}
_COLUMNS = {
    1: _RANDOM,
    2: _RANDOM,
    3: {"relative_residual": "residual", "seconds": "seconds"},
    4: {
        "best_error": "best error",
        "best_iteration": "best iteration",
        "morozov_error": "Morozov error",
        "morozov_iteration": "stop index",
    },
}
_TITLES = {
    1: "random problems, to 1e-2 or 10,000 iterations",
    2: "random problems, to 1e-5 or 500,000 iterations",
    3: "SuiteSparse matrices, to 1e-2 or 10·max(m, d) iterations",
    4: "inverse integration",
}
_NOTE = (
    "The paper is by Lorenz, Schneppe and Tondji (arXiv:2306.01946). Their random data and their "
    "machine are not ours."
)


def paper_tables(comparison: Comparison) -> list[Table]:
    """Those of the four tables for which the sweep has runs."""
    cases = rows_by_case(comparison)
    return [
        _table(
            number, [(case, row) for case in cases if case.table == number for row in cases[case]]
        )
        for number in sorted({case.table for case in cases})
    ]


def _plain_name(row: ComparisonRow) -> str:
    params = row.runs[0].params
    step = params.get("step", "default")
    parts = [params["solver"], sampler_of(row), "" if step == "default" else f"step={step}"]
    return " ".join(filter(None, parts))


def method_names(rows: list[tuple[Case, ComparisonRow]]) -> list[str]:
    """A name for each row, with any further setting that it takes to tell two of them apart."""
    names = [_plain_name(row) for _, row in rows]
    twins: dict[tuple[Case, str], list[ComparisonRow]] = {}
    for (case, row), name in zip(rows, names, strict=True):
        twins.setdefault((case, name), []).append(row)
    return [
        name
        + "".join(
            f" {key}={value}"
            for key, value in row.setting.items()
            if any(twin.setting[key] != value for twin in twins[case, name])
        )
        for (case, row), name in zip(rows, names, strict=True)
    ]


def _table(number: int, rows: list[tuple[Case, ComparisonRow]]) -> Table:
    columns = _COLUMNS[number]
    header = ["problem", "method"]
    for heading in columns.values():
        header += [heading, f"{heading} (paper)"]
    lines = []
    for (case, row), method in zip(rows, method_names(rows), strict=True):
        line, theirs = [case.problem, method], printed(case, row)
        for metric in columns:
            line += [_ours(row, metric), _theirs(metric, theirs.get(metric))]
        lines.append([*line, row.statuses])
    title = f"Table {number} of the paper: {_TITLES[number]}"
    return Table(f"paper-table{number}", title, [*header, "status"], lines, _NOTE)


def _ours(row: ComparisonRow, metric: str) -> str:
    value = row.median(metric)
    if value is not None and metric.endswith("_error"):
        return f"{value:.3f}"
    return format_metric(metric, value)


def _theirs(metric: str, text: str | None) -> str:
    if not text:
        return MISSING
    return f"{float(text):.3g}" if metric == "seconds" else text
