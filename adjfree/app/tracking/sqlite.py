"""The care that MLflow's SQLite store needs and its client does not take."""

import os
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote

from adjfree.app.tracking.layout import VERSION_TAG

_LOCK_SECONDS = 10


def database_uri(path: Path) -> str:
    return f"sqlite:///{quote(path.as_posix(), safe='/:')}"


def create(path: Path) -> None:
    """Build the store aside and link it into place.

    Processes that build one store together crash, and a half-built one never opens.
    """
    from mlflow import MlflowClient

    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        prefix=".new-store-", dir=path.parent, ignore_cleanup_errors=True
    ) as folder:
        draft = Path(folder, path.name)
        MlflowClient(database_uri(draft)).search_experiments(max_results=1)
        try:
            with suppress(FileExistsError):  # another process was faster
                os.link(draft, path)
        except OSError:  # a file system without hard links
            if not path.exists():
                draft.rename(path)


def follow_move(path: Path, artifacts: Path) -> None:
    """Point the store at `artifacts`: it holds absolute paths, and its folder may have moved."""
    new = artifacts.as_uri()
    with closing(sqlite3.connect(path, timeout=_LOCK_SECONDS)) as database, database:
        stale = database.execute(
            "SELECT experiment_id, artifact_location FROM experiments JOIN experiment_tags"
            " USING (experiment_id) WHERE key = ? AND artifact_location != ?",
            (VERSION_TAG, new),
        ).fetchall()
        for experiment, old in stale:
            names = {"id": experiment, "old": old, "new": new}
            database.execute(
                "UPDATE runs SET artifact_uri = :new || '/' || run_uuid || '/artifacts'"
                " WHERE experiment_id = :id"
                " AND artifact_uri = :old || '/' || run_uuid || '/artifacts'",
                names,
            )
            database.execute(
                "UPDATE experiments SET artifact_location = :new WHERE experiment_id = :id", names
            )


def free_name(path: Path, name: str) -> None:
    """Rename a deleted experiment. The client can only do so in steps that race."""
    with closing(sqlite3.connect(path, timeout=_LOCK_SECONDS)) as database, database:
        database.execute(
            "UPDATE experiments SET name = name || ' (deleted, ' || experiment_id || ')'"
            " WHERE name = ? AND lifecycle_stage = 'deleted'",
            (name,),
        )
