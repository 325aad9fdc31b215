"""A sweep as a table: one row per setting, with medians over the seeds."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from adjfree.app.tracking.reading import StoredRun

_HEADINGS = {
    "relative_residual": "residual",
    "relative_error": "error",
    "strength": "strength used",
    "iterations": "iterations",
    "evaluations": "evaluations",
    "seconds": "seconds",
}
_GROUPS = ("problem", "solver", "sampler", "step", "stop", "structure", "penalty")
_LEADING = ("", "name", "matrix", "function", "m", "d")  # the fields that a reader looks for first
_NO_SETTING = ("seed", "problem.seed", "output", "png_bits", "checkpoint", "runs_dir", "sweep")


@dataclass(frozen=True)
class ComparisonRow:
    """The runs that differ only in their seeds. `setting` has a value for each of the keys."""

    setting: dict[str, str]
    runs: list[StoredRun]

    @property
    def finished(self) -> list[StoredRun]:
        return [run for run in self.runs if run.state == "FINISHED"]

    @property
    def converged(self) -> int:
        return sum(run.tags.get("converged") == "true" for run in self.finished)

    @property
    def statuses(self) -> str:
        """How the runs ended, such as "3 residual, 2 max_iterations"."""
        counts = Counter(run.tags.get("status", "unknown") for run in self.runs)
        return ", ".join(f"{count} {status}" for status, count in counts.most_common())

    def median(self, metric: str) -> float | None:
        """Over the finished runs that have the metric; NaN counts as the worst value."""
        values = [run.metrics[metric] for run in self.finished if metric in run.metrics]
        if not values:
            return None
        return statistics.median(math.inf if math.isnan(value) else value for value in values)


@dataclass(frozen=True)
class Comparison:
    """`keys` are the options and problem fields that vary, and what else tells rows apart."""

    keys: list[str]
    rows: list[ComparisonRow]

    def cells(self) -> list[list[str]]:
        """The header and the rows as plain text, not escaped for any format."""
        metrics = [name for name in _HEADINGS if any(r.median(name) is not None for r in self.rows)]
        header = [*self.keys, *(_HEADINGS[name] for name in metrics), "status"]
        body = [
            [
                *(row.setting[key] or "-" for key in self.keys),
                *(format_metric(name, row.median(name)) for name in metrics),
                row.statuses,
            ]
            for row in self.rows
        ]
        return [header, *body]


def compare(runs: Sequence[StoredRun]) -> Comparison:
    settings = [_setting(run) for run in runs]
    keys: list[str] = []
    labels: list[tuple[str, ...]] = [() for _ in runs]
    for key in sorted({key for setting in settings for key in setting}, key=_rank):
        values = [setting.get(key, "") for setting in settings]
        finer = [(*label, value) for label, value in zip(labels, values, strict=True)]
        is_telling = key in _GROUPS or key.startswith("problem.")
        varies = len(set(values) - {""}) > 1
        if key == "solver" or (is_telling and varies) or len(set(finer)) > len(set(labels)):
            keys.append(key)
            labels = finer
    rows: dict[tuple[str, ...], ComparisonRow] = {}
    for label, run in zip(labels, runs, strict=True):
        rows.setdefault(label, ComparisonRow(dict(zip(keys, label, strict=True)), [])).runs.append(
            run
        )
    return Comparison(keys, list(rows.values()))


def format_metric(name: str, value: float | None) -> str:
    if value is None:
        return "-"
    if name.endswith(("iterations", "iteration", "evaluations")):
        return f"{value:.0f}"
    return f"{value:.3f}" if name == "seconds" else f"{value:.2e}"


def _setting(run: StoredRun) -> dict[str, str]:
    ignored = ("sampler",) if run.tags.get("sampler_used") == "false" else ()
    return {
        key: value
        for key, value in run.params.items()
        if key not in _NO_SETTING and key.partition(".")[0] not in ignored
    }


def _rank(key: str) -> tuple[int, int, str]:
    group, _, field = key.partition(".")
    position = _GROUPS.index(group) if group in _GROUPS else len(_GROUPS)
    return position, _LEADING.index(field) if field in _LEADING else len(_LEADING), key
