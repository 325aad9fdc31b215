"""The care that MLflow's SQLite store needs and its client does not take."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote, unquote

from adjfree.app.tracking.layout import VERSION_TAG

_LOCK_SECONDS = 10  # others hold SQLite's lock for milliseconds at a time


def database_uri(path: Path) -> str:
    """SQLAlchemy decodes %20 and the like only from 2.1 on, so ask it which spelling it reads."""
    for spelling in (path.as_posix(), quote(path.as_posix(), safe="/:")):
        if database_file(uri := f"sqlite:///{spelling}") == path:
            return uri
    # Let SQLite decode it. With its slashes plain, MLflow would make a folder called "file:".
    return f"sqlite:///file:{quote(path.as_posix(), safe='')}?uri=true"


def database_file(uri: str) -> Path:
    from sqlalchemy import make_url

    name = make_url(uri).database or ""
    return Path(unquote(name.removeprefix("file:")) if name.startswith("file:") else name)


def connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=_LOCK_SECONDS)


def copy(database: sqlite3.Connection, path: Path) -> None:
    """Consistent even while others write, unlike a copy of the file."""
    with closing(connect(path)) as target:
        database.backup(target)


def follow_move(path: Path, artifacts: Path) -> None:
    """Point the store at `artifacts`: it holds absolute paths, and its folder may have moved."""
    new = artifacts.as_uri()
    with closing(connect(path)) as database, database:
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
    with closing(connect(path)) as database, database:
        database.execute(
            "UPDATE experiments SET name = name || ' (deleted, ' || experiment_id || ')'"
            " WHERE name = ? AND lifecycle_stage = 'deleted'",
            (name,),
        )
