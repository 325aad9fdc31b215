"""Reads a sweep's runs back from MLflow."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from adjfree.app.tracking.layout import HISTORY, VERSION, VERSION_TAG, Curves
from adjfree.app.tracking.store import Store
from adjfree.core.errors import InputError


@dataclass(frozen=True)
class StoredRun:
    """One job. `state` is MLflow's: FINISHED, FAILED, KILLED or RUNNING.

    `params` is the flattened config as text, and `metrics` holds the last value of each.
    docs/sweeps.md lists the metrics and tags.
    """

    id: str
    state: str
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]


def latest_sweep(store: Store) -> str:
    """The name of the sweep that was last added to."""
    experiments = {found.experiment_id: found.name for found in store.client.search_experiments()}
    newest = experiments and store.client.search_runs(
        list(experiments), "tags.sweep != ''", max_results=1, order_by=["start_time DESC"]
    )
    if not newest:
        raise InputError("there is no sweep yet; start one with -m")
    return str(experiments[newest[0].info.experiment_id])


def read_sweep(store: Store, name: str, *, launch: str | None = None) -> list[StoredRun]:
    """The runs of a sweep in the order of its jobs; with `launch`, those of one command.

    A job that was run again under the same name counts once, with its latest run.
    """
    experiment = store.client.get_experiment_by_name(name)
    if experiment is None or experiment.lifecycle_stage == "deleted":
        ours = [found for found in store.client.search_experiments() if VERSION_TAG in found.tags]
        names = ", ".join(found.name for found in ours[:10]) or "none"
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


def _runs(store: Store, experiment_id: str) -> Iterator[StoredRun]:
    token = None
    while True:
        page = store.client.search_runs([experiment_id], page_token=token)
        for run in page:
            data = run.data
            yield StoredRun(run.info.run_id, run.info.status, data.params, data.metrics, data.tags)
        if not (token := page.token):
            return
