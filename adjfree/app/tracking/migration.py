"""Builds and upgrades the store's tables, so that no interruption or race can damage it.

Left to itself, MLflow migrates a database in place, without a lock and not as one transaction.
"""

import os
import shlex
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from importlib import metadata
from pathlib import Path

from adjfree.app.terminal import cause, warn
from adjfree.app.tracking import sqlite
from adjfree.core.errors import InputError


def make_current(path: Path) -> None:
    """Give the SQLite store at `path` the installed MLflow's schema, creating it if need be."""
    with suppress(sqlite3.OperationalError):  # busy: another command may be upgrading it
        if path.exists() and _is_current(_revision(path)):
            return
    with _one_at_a_time(path) as draft:
        if not path.exists():
            _create(path, draft)
        elif not _is_current(_revision(path)) and (kept := _upgrade(path, draft)):
            warn(f"the store was upgraded for MLflow {_installed()}; the old one is kept as {kept}")


def upgraded_copy(path: Path, copy: Path) -> None:
    """For a store that cannot be written to."""
    with closing(sqlite.connect(path)) as database:
        sqlite.copy(database, copy)
    if not _is_current(_revision(copy)):
        _migrate(copy, path)


def check_database(uri: str, shown: str) -> None:
    """Refuse a database server's store of another MLflow: we cannot make a copy of it.

    This also fails at once on a dead server, which MLflow would retry for minutes.
    """
    import sqlalchemy
    from alembic.migration import MigrationContext

    with sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect() as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and not _is_current(revision):
        raise InputError(f"an older MLflow wrote it; {_by_hand(shown)}")


def _revision(path: Path) -> str | None:
    with closing(sqlite.connect(path)) as database:
        if not database.execute("PRAGMA table_info(alembic_version)").fetchall():
            return None
        row = database.execute("SELECT version_num FROM alembic_version").fetchone()
        return str(row[0]) if row else None


def _is_current(revision: str | None) -> bool:
    """False for an older schema. One that the installed MLflow has never heard of is refused."""
    from alembic.script import ScriptDirectory
    from mlflow.store import db_migrations

    scripts = ScriptDirectory(db_migrations.__path__[0])
    if revision not in (None, *(script.revision for script in scripts.walk_revisions())):
        raise InputError(
            f"an MLflow newer than the installed {_installed()} wrote it; upgrade MLflow with: "
            "pip install --upgrade mlflow"
        )
    return revision == scripts.get_current_head()


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[Path]:
    """Wait for other commands, and yield a place beside the store for a draft of it."""
    from filelock import FileLock

    path.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{path.name}.draft-"
    with FileLock(path.with_name(f".{path.name}.lock")):
        for entry in path.parent.iterdir():
            if entry.name.startswith(prefix):  # of a command that was killed
                shutil.rmtree(entry, ignore_errors=True)
        with tempfile.TemporaryDirectory(
            prefix=prefix, dir=path.parent, ignore_cleanup_errors=True
        ) as folder:
            yield Path(folder, path.name)


def _create(path: Path, draft: Path) -> None:
    _build(draft)
    synced = draft.with_name(f"{draft.name}.synced")
    with closing(sqlite.connect(draft)) as built:
        sqlite.copy(built, synced)
    try:
        with suppress(FileExistsError):  # from a program that takes no lock; its store stays
            os.link(synced, path)
    except OSError:  # a file system without hard links
        if not path.exists():
            synced.rename(path)


def _upgrade(path: Path, draft: Path) -> Path | None:
    """Migrate a copy and write it back in one transaction. Returns where the old store is kept.

    Renaming the copy into place would lose the writes of a program that has the store open.
    """
    with closing(sqlite.connect(path)) as store:
        # SQLite's own lock, held until we close: nobody adds a run that the copy would lack.
        store.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        sqlite.copy(store, draft)
        _migrate(draft, path)
        kept = None
        if store.execute("SELECT 1 FROM sqlite_master").fetchall():
            old = draft.with_name(f"{path.name}.{datetime.now():%Y-%m-%d_%H-%M-%S}.bak")
            sqlite.copy(store, old)
            shutil.copymode(path, old)
            kept = old.rename(path.with_name(old.name))
        with closing(sqlite.connect(draft)) as migrated:
            migrated.backup(store)
    return kept


def _migrate(draft: Path, original: Path) -> None:
    try:
        _build(draft)
    except Exception as error:
        raise InputError(
            f"an older MLflow wrote it, and a copy of it failed to upgrade ({cause(error)}). "
            f"It is unchanged; {_by_hand(sqlite.database_uri(original))}"
        ) from error


def _build(draft: Path) -> None:
    """Let MLflow create or upgrade the tables, and check that it then opens them."""
    from mlflow import MlflowClient, db
    from sqlalchemy import Engine, event

    def without_syncing(connection: sqlite3.Connection, record: object) -> None:
        connection.execute("PRAGMA synchronous = OFF")  # a draft is only ever copied from

    uri = sqlite.database_uri(draft)
    event.listen(Engine, "connect", without_syncing)
    try:
        if _revision(draft) is not None:
            with db.upgrade.make_context("upgrade", [uri]) as arguments:
                db.upgrade.invoke(arguments)  # `mlflow db upgrade`, without a second import
        MlflowClient(uri).search_experiments(max_results=1)
    finally:
        event.remove(Engine, "connect", without_syncing)


def _by_hand(uri: str) -> str:
    return f"make a copy, then run: mlflow db upgrade {shlex.quote(uri)}"


def _installed() -> str:
    return metadata.version("mlflow")
