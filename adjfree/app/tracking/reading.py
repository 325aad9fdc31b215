"""Reads a sweep's runs back from MLflow."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from adjfree.app.config.defaults import with_defaults
from adjfree.app.tracking.layout import HISTORY, PROCESS_TAG, VERSION, VERSION_TAG, Curves
from adjfree.app.tracking.store import Store, every_page
from adjfree.core.errors import InputError

_IDS_PER_SEARCH = 500  # each is a variable of the query, and SQLite may allow only 999
_MOST_OFFERED = 10  # names of sweeps, which fill a line or two


@dataclass(frozen=True)
class StoredRun:
    """One job. `state` is MLflow's: FINISHED, FAILED, KILLED or RUNNING.

    `params` is the flattened config as text, and `metrics` holds the last value of each.
    docs/reference/runs.md lists the metrics and tags.
    """

    id: str
    state: str
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]


def latest_experiment(store: Store, condition: str = "") -> str | None:
    """The id of the experiment with the newest run that meets an MLflow filter."""
    newest = [
        run.info
        for ids in _experiment_ids(store)
        for run in store.client.search_runs(
            ids, condition, max_results=1, order_by=["start_time DESC"]
        )
    ]
    return max(newest, key=lambda info: info.start_time or 0).experiment_id if newest else None


def running_processes(store: Store) -> dict[str, str]:
    """The identity of the process of each run that is RUNNING and names one, by the run's id."""
    condition = f"attributes.status = 'RUNNING' AND tags.`{PROCESS_TAG}` != ''"
    return {
        run.info.run_id: run.data.tags[PROCESS_TAG]
        for ids in _experiment_ids(store)
        for run in every_page(partial(store.client.search_runs, ids, condition))
    }


def latest_sweep(store: Store) -> str:
    """The name of the sweep that was last added to."""
    if (experiment := latest_experiment(store, "tags.sweep != ''")) is None:
        raise InputError("there is no sweep yet; start one with -m")
    return str(store.client.get_experiment(experiment).name)


def read_sweep(store: Store, name: str, *, launch: str | None = None) -> list[StoredRun]:
    """The runs of a sweep in the order of its jobs; with `launch`, those of one command.

    A job that was run again under the same name counts once, with its latest run.
    """
    experiment = store.client.get_experiment_by_name(name)
    if experiment is None or experiment.lifecycle_stage == "deleted":
        ours = [found for found in store.experiments() if VERSION_TAG in found.tags]
        names = ", ".join(found.name for found in ours[:_MOST_OFFERED]) or "none"
        raise InputError(f"there is no sweep named {name!r}; the latest are: {names}")
    runs = [run for run in _runs(store, experiment.experiment_id) if VERSION_TAG in run.tags]
    if launch is not None:
        runs = [run for run in runs if run.tags.get("launch") == launch]
    if versions := {run.tags[VERSION_TAG] for run in runs} - {VERSION}:
        raise InputError(
            f"the sweep {name!r} has runs in layout {max(versions)}, and this adjfree reads "
            f"layout {VERSION}; upgrade it"
        )
    runs.sort(key=lambda run: (run.tags.get("launch", ""), int(run.tags.get("job", 0))))
    if launch is not None:
        return runs
    return list({frozenset(run.params.items()): run for run in runs}.values())


def read_curves(store: Store, run: StoredRun) -> Curves | None:
    """The course of a run, or None if it ended before it had one."""
    if not any(entry.path == HISTORY for entry in store.client.list_artifacts(run.id)):
        return None
    with tempfile.TemporaryDirectory() as folder:
        return Curves.read(Path(store.client.download_artifacts(run.id, HISTORY, folder)))


def _experiment_ids(store: Store) -> list[list[str]]:
    """All of them, in groups that one search can take."""
    ids = [found.experiment_id for found in store.experiments()]
    return [ids[start : start + _IDS_PER_SEARCH] for start in range(0, len(ids), _IDS_PER_SEARCH)]


def _runs(store: Store, experiment_id: str) -> Iterator[StoredRun]:
    for run in every_page(partial(store.client.search_runs, [experiment_id])):
        data = run.data
        params = with_defaults(data.params, data.tags.get("overrides", ""))
        yield StoredRun(run.info.run_id, run.info.status, params, data.metrics, data.tags)
