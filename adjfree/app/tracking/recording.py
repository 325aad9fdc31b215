"""Writes a run to MLflow. A failure to do so is said, and never ends the job."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from adjfree.app.terminal import cause, warn
from adjfree.app.tracking.layout import VERSION, VERSION_TAG, Curves
from adjfree.app.tracking.reading import StoredRun
from adjfree.app.tracking.store import Store, open_store
from adjfree.core.errors import InputError

_STATES = {"failed": "FAILED", "interrupted": "KILLED"}
_MOST_POINTS = 100  # of a curve; they are dear, and history.csv has them all
_LONGEST_TEXT = 5000  # MLflow refuses or cuts more
_LONGEST_REASON = 600  # a server may answer with a whole page


class Recording:
    """One run. `is_whole` is true once MLflow holds all of it."""

    def __init__(self) -> None:
        self.store: Store | None = None
        self.run_id = ""
        self.artifact_uri = ""
        self.is_whole = False

    def start(
        self, runs_dir: str, experiment: str, params: dict[str, str], tags: dict[str, str]
    ) -> None:
        with _forgiving():
            store = open_store(runs_dir, create=True)
            from mlflow.entities import Param

            parts = [params.get(key, "?") for key in ("problem", "solver", "sampler", "seed")]
            info = store.client.create_run(
                store.experiment_id(experiment),
                tags=_cut(tags) | {VERSION_TAG: VERSION, "status": "running"},
                run_name=" ".join(parts),
            ).info
            self.store, self.run_id, self.artifact_uri = store, info.run_id, info.artifact_uri
            pairs = [Param(*pair) for pair in _cut(params).items()]
            store.client.log_batch(self.run_id, params=pairs)

    def finish(
        self,
        tags: dict[str, str],
        metrics: dict[str, float],
        curves: Curves | None,
        files: Path | None,
    ) -> None:
        if self.store is None:
            return
        from mlflow.entities import Metric, RunTag

        client, now = self.store.client, int(time.time() * 1000)
        with _forgiving():
            client.log_batch(
                self.run_id,
                [Metric(key, value, now, step) for key, step, value in _points(metrics, curves)],
                tags=[RunTag(*pair) for pair in _cut(tags).items()],
            )
            try:
                if files is not None:
                    client.log_artifacts(self.run_id, str(files))
            finally:
                client.set_terminated(self.run_id, _STATES.get(tags["status"], "FINISHED"))
            self.is_whole = files is not None


def close_abandoned(store: Store, runs: Sequence[StoredRun]) -> None:
    """Mark the runs whose worker was killed before it could say so."""
    for run in runs:
        if run.state == "RUNNING":
            store.client.set_tag(run.id, "status", "interrupted")
            store.client.set_terminated(run.id, _STATES["interrupted"])


def _points(metrics: dict[str, float], curves: Curves | None) -> Iterator[tuple[str, int, float]]:
    """Each curve ends in its final, verified value. Steps are ints: SQLite mangles NumPy's."""
    if curves is None:
        return
    *steps, last = curves.iteration.tolist()
    for key, final in metrics.items():
        if key in ("relative_residual", "relative_error"):
            points = list(zip(steps, getattr(curves, key).tolist(), strict=False))
            for step, value in points[:: len(points) // _MOST_POINTS + 1]:
                yield key, step, value
        yield key, last, final


def _cut(texts: dict[str, str]) -> dict[str, str]:
    return {key: text[:_LONGEST_TEXT] for key, text in texts.items()}


@contextmanager
def _forgiving() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # MLflow wraps SQLAlchemy, which wraps the database's own plain words.
        plain = None if isinstance(error, InputError) else getattr(error.__cause__, "orig", None)
        reason = cause(plain or error)
        warn(f"tracking failed, and the job goes on without it: {reason[:_LONGEST_REASON]}")
