"""Stores that another version of MLflow wrote."""

import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy
from alembic import command
from mlflow.store.db.utils import _get_alembic_config
from mlflow.store.tracking.dbmodels.initial_models import Base

from adjfree import InputError
from adjfree.app.tracking.migration import check_database
from adjfree.app.tracking.store import open_store

QUICK = ("solver=rd", "stop.maxiter=5")
OLD_REVISION = "c8d9e0f1a2b3"  # the last before MLflow 3.10's, so older than any that we support
OLD_RUN = """
INSERT INTO experiments (experiment_id, name, artifact_location, lifecycle_stage)
    VALUES (1, 'adjfree', 'file:///gone', 'active');
INSERT INTO experiment_tags (experiment_id, key, value) VALUES (1, 'adjfree.layout', '1');
INSERT INTO runs (run_uuid, name, user_id, status, start_time, lifecycle_stage, experiment_id)
    VALUES ('0123456789abcdef0123456789abcdef', 'old', '', 'FINISHED', 1, 'active', 1);
INSERT INTO params (run_uuid, key, value)
    VALUES ('0123456789abcdef0123456789abcdef', 'seed', '99');
"""


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def content(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


@pytest.fixture(scope="module")
def old_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("old") / "mlflow.db"
    engine = sqlalchemy.create_engine(f"sqlite:///{path}")
    Base.metadata.create_all(engine)
    command.upgrade(_get_alembic_config(str(engine.url)), OLD_REVISION)
    execute(path, OLD_RUN)
    return path


@pytest.fixture
def store(shell, old_store):
    return Path(shutil.copy(old_store, "runs"))


@pytest.fixture
def during_the_migration():
    """Calls a function at the statements by which Alembic moves on to the next revision."""
    calls = []

    def listen(connection, cursor, statement, *rest):
        if statement.startswith("UPDATE alembic_version"):
            calls[0]()

    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", listen)
    yield calls.append
    sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", listen)


def test_racing_commands_upgrade_once_and_keep_the_old_store(shell, store, old_store):
    ended = shell.race(4, *QUICK)
    (kept,) = Path("runs").glob("*.bak")
    assert len(ended.err.splitlines()) == ended.err.count(kept.name) == 1
    assert content(kept) == content(old_store)
    runs = sorted((run.data.params["seed"], run.info.status) for run in shell.runs())
    assert runs == [(seed, "FINISHED") for seed in ("0", "1", "2", "3", "99")]


def test_ctrl_c_leaves_the_store_as_it_was(shell, store, old_store, during_the_migration):
    during_the_migration(lambda: signal.raise_signal(signal.SIGINT))
    assert shell(*QUICK).code == 130
    assert content(store) == content(old_store)
    assert not list(Path("runs").glob("*draft*"))


def test_a_program_with_the_store_open_waits_and_loses_nothing(shell, store, during_the_migration):
    with closing(sqlite3.connect(store, timeout=0, isolation_level=None)) as other:
        rename = "UPDATE runs SET name = 'renamed'"
        refusals = []

        @during_the_migration
        def write():
            with pytest.raises(sqlite3.OperationalError) as refusal:
                other.execute(rename)
            refusals.append(refusal)

        open_store("runs")
        other.execute(rename)
    assert "locked" in str(refusals[0].value)
    assert [run.info.run_name for run in shell.runs()] == ["renamed"]


def test_a_store_that_fails_to_upgrade_is_unchanged_and_gets_the_command(shell):
    execute("runs/mlflow.db", "UPDATE alembic_version SET version_num = '451aebb31d03'")
    before = content("runs/mlflow.db")
    assert f"mlflow db upgrade sqlite:///{shell.folder}" in shell(*QUICK).err
    assert content("runs/mlflow.db") == before


def test_a_newer_store_is_unchanged_and_the_advice_is_to_upgrade_mlflow(shell):
    execute("runs/mlflow.db", "UPDATE alembic_version SET version_num = 'f0f0f0f0f0f0'")
    execute("runs/mlflow.db", "DROP TABLE model_version_tags")
    before = content("runs/mlflow.db")
    for ended in shell(*QUICK), shell("report"):
        assert "pip install --upgrade mlflow" in ended.err
        assert "db upgrade" not in ended.err
    assert content("runs/mlflow.db") == before


def test_a_database_that_cannot_be_copied_is_not_migrated(store, old_store):
    with pytest.raises(InputError, match="mlflow db upgrade shown"):
        check_database(f"sqlite:///{store}", "shown")
    assert content(store) == content(old_store)
