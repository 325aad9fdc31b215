"""What a report says about a sweep."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adjfree.app.paper.figures import paper_pictures
from adjfree.app.paper.tables import paper_tables
from adjfree.app.report.comparison import Comparison, compare
from adjfree.app.report.figures import Picture, sweep_pictures
from adjfree.app.report.tables import MISSING, Table
from adjfree.app.tracking.layout import Curves
from adjfree.app.tracking.reading import StoredRun, read_curves, read_sweep
from adjfree.app.tracking.store import Store
from adjfree.core.errors import InputError

_STATES = {"KILLED": "interrupted", "RUNNING": "not ended"}


@dataclass(frozen=True)
class Report:
    """`tables` and `pictures` also become files; `details` are for the page alone."""

    name: str
    summary: str
    tables: list[Table]
    pictures: list[Picture]
    details: list[Table]


def build_report(store: Store, name: str) -> Report:
    runs = read_sweep(store, name)
    if not runs:
        raise InputError(f"the sweep {name!r} has no runs")
    curves: Mapping[str, Curves] = {
        run.id: course for run in runs if (course := read_curves(store, run))
    }
    comparison = compare(runs)
    header, *rows = comparison.cells()
    note = "Medians over the finished seeds. Residual and error are relative to ‖b‖ and ‖x‖."
    states = Counter(_STATES.get(run.state, run.state.lower()) for run in runs)
    return Report(
        name,
        "Runs: " + ", ".join(f"{count} {state}" for state, count in states.most_common()) + ".",
        [*paper_tables(comparison), Table("table", "Results", header, rows, note)],
        [*paper_pictures(comparison, curves), *sweep_pictures(comparison, curves)],
        [table for table in (_unfinished(comparison), _shared_settings(runs)) if table.rows],
    )


def _unfinished(comparison: Comparison) -> Table:
    rows = [
        [
            *(row.setting[key] or MISSING for key in comparison.keys),
            run.params.get("seed", MISSING),
            run.tags.get("error") or _STATES.get(run.state, run.state.lower()),
        ]
        for row in comparison.rows
        for run in row.runs
        if run.state != "FINISHED"
    ]
    return Table(
        "unfinished", "Runs that did not finish", [*comparison.keys, "seed", "cause"], rows
    )


def _shared_settings(runs: Sequence[StoredRun]) -> Table:
    shared = set.intersection(*(set(run.params.items()) for run in runs))
    rows = [[key, value] for key, value in sorted(shared) if value != "null"]
    return Table("settings", "Settings that all runs share", ["key", "value"], rows)
