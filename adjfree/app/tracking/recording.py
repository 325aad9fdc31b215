"""Writes a run to MLflow. A failure to do so is said, and never ends the job."""

import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from adjfree.app.terminal import cause, warn
from adjfree.app.tracking.layout import PROCESS_TAG, VERSION, VERSION_TAG
from adjfree.app.tracking.process import is_gone, own_identity
from adjfree.app.tracking.reading import StoredRun, running_processes
from adjfree.app.tracking.store import Store, open_store
from adjfree.core.errors import InputError

_STATES = {"failed": "FAILED", "interrupted": "KILLED"}
_LONGEST_TEXT = 5000  # MLflow refuses or cuts more
_LONGEST_REASON = 600  # a server may answer with a whole page

Point = tuple[str, int, float]  # metric, step, value; SQLite mangles a NumPy integer as a step


def _now() -> int:
    return int(time.time() * 1000)


@dataclass(frozen=True)
class Opening:
    """What is known of a run before it starts. Relative paths are taken from `origin`."""

    origin: Path
    runs_dir: str
    experiment: str
    params: dict[str, str]
    tags: dict[str, str]
    milliseconds: int = field(default_factory=_now)
    process: str = field(default_factory=own_identity)


@dataclass(frozen=True)
class RunEnding:
    """What came of it. `files` is the folder of its artifacts."""

    tags: dict[str, str]
    points: list[Point]
    files: Path | None
    milliseconds: int = field(default_factory=_now)


class Receipt(NamedTuple):
    run_id: str
    artifact_uri: str


class Recording:
    """One run."""

    def __init__(self, opening: Opening) -> None:
        self.opening = opening
        self._started: tuple[Any, Receipt] | None = None

    def start(self) -> None:
        opening = self.opening
        with _forgiving():
            with chdir(opening.origin):
                store = open_store(opening.runs_dir, create=True)
            if opening.tags.get("job", "0") == "0":  # once is enough for a whole sweep
                close_killed(store)
            from mlflow.entities import Param

            params = _storable(opening.params)
            parts = [params.get(key, "?") for key in ("problem", "solver", "sampler", "seed")]
            own_tags = {VERSION_TAG: VERSION, PROCESS_TAG: opening.process, "status": "running"}
            info = store.client.create_run(
                store.experiment_id(opening.experiment),
                start_time=opening.milliseconds,
                tags=_storable(opening.tags) | own_tags,
                run_name=" ".join(parts),
            ).info
            self._started = store.client, Receipt(info.run_id, info.artifact_uri)
            store.client.log_batch(info.run_id, params=[Param(*pair) for pair in params.items()])

    def finish(self, ending: RunEnding) -> Receipt | None:
        """A receipt only if MLflow now holds all of the run."""
        if self._started is None:
            return None
        from mlflow.entities import Metric, RunTag

        (client, receipt), now = self._started, ending.milliseconds
        metrics = [Metric(key, value, now, step) for key, step, value in ending.points]
        tags = [RunTag(*pair) for pair in _storable(ending.tags).items()]
        state = _STATES.get(ending.tags["status"], "FINISHED")
        with _forgiving():
            try:
                client.log_batch(receipt.run_id, metrics, tags=tags)
                if ending.files is not None:
                    client.log_artifacts(receipt.run_id, str(ending.files))
            finally:  # whatever was lost, the run has ended
                client.set_terminated(receipt.run_id, state, now)
            return receipt if ending.files is not None else None
        return None


def close_abandoned(store: Store, runs: Sequence[StoredRun]) -> None:
    """Mark the runs whose worker was killed before it could say so."""
    for run in runs:
        if run.state == "RUNNING":
            _mark_killed(store, run.id)


def close_killed(store: Store) -> None:
    """Mark the runs of earlier commands whose process is certainly gone."""
    try:
        processes = running_processes(store)
    except Exception:  # the command has not asked for this, and must not fail over it
        return
    for run_id, process in processes.items():
        with suppress(Exception):  # on a shared server, the run may not be ours to change
            # The status is read again, because the job may have ended well since the search.
            if is_gone(process) and store.client.get_run(run_id).info.status == "RUNNING":
                _mark_killed(store, run_id)


def _mark_killed(store: Store, run_id: str) -> None:
    store.client.set_tag(run_id, "status", "interrupted")
    store.client.set_terminated(run_id, _STATES["interrupted"])


def _storable(texts: dict[str, str]) -> dict[str, str]:
    """Cut, and with escapes for the bytes of a file's name that are no UTF-8."""
    return {
        key: text.encode(errors="backslashreplace").decode()[:_LONGEST_TEXT]
        for key, text in texts.items()
    }


@contextmanager
def _forgiving() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # MLflow wraps SQLAlchemy, which wraps the database's own plain words.
        plain = None if isinstance(error, InputError) else getattr(error.__cause__, "orig", None)
        reason = cause(plain or error)
        warn(f"tracking failed, and the job goes on without it: {reason[:_LONGEST_REASON]}")
