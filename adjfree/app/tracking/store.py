"""Finds and opens the MLflow store."""

import logging
import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from adjfree.app.tracking import sqlite
from adjfree.app.tracking.layout import VERSION, VERSION_TAG
from adjfree.core.errors import InputError

if TYPE_CHECKING:
    from mlflow import MlflowClient

_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # MLflow's own patience with a dead server is four minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "4",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


@dataclass(frozen=True)
class Store:
    """An open store. `file` is its SQLite file, if it has one."""

    client: "MlflowClient"
    uri: str
    file: Path | None
    artifacts: Path | None  # None if a server keeps them

    def experiment_id(self, name: str) -> str:
        """The experiment of that name, created if need be, ready to take runs."""
        from mlflow.exceptions import MlflowException

        found = self.client.get_experiment_by_name(name)
        if found is not None and found.lifecycle_stage == "deleted":
            if self.file is None:
                self.client.restore_experiment(found.experiment_id)
            else:
                sqlite.free_name(self.file, name)
                found = None
        if found is None:
            location = self.artifacts.as_uri() if self.artifacts else None
            try:
                return self.client.create_experiment(name, location, {VERSION_TAG: VERSION})
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
                if (found := self.client.get_experiment_by_name(name)) is None:
                    raise
        return str(found.experiment_id)


def open_store(runs_dir: str | Path, *, create: bool = False) -> Store:
    """The store under `runs_dir`, or the one that MLFLOW_TRACKING_URI names."""
    folder = Path(runs_dir).expanduser().resolve()
    own_uri = sqlite.database_uri(folder / "mlflow.db")
    uri = os.environ.get("MLFLOW_TRACKING_URI") or own_uri
    file = Path(unquote(uri[10:].partition("?")[0])) if uri.startswith("sqlite:///") else None
    if file and not create and not file.exists():
        raise InputError(f"there are no runs yet: {file} does not exist")
    artifacts = folder / "artifacts" if uri.startswith(_DATABASES) else None
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for name in ("mlflow.store", "alembic"):  # they log at length what they then raise
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        if file and not file.exists():
            sqlite.create(file)
        if uri == own_uri:
            sqlite.follow_move(folder / "mlflow.db", folder / "artifacts")
        elif artifacts:
            _knock(uri)
        return Store(MlflowClient(uri), uri, file, artifacts)
    except Exception as error:
        place = file or without_password(uri)
        reason = str(error).partition("\n")[0]
        if "mlflow db upgrade" in reason:
            command = f"mlflow db upgrade {shlex.quote(without_password(uri))}"
            reason = f"another version of MLflow wrote it; make a copy, then run: {command}"
        raise InputError(f"the MLflow store {place} cannot be opened: {reason}") from error


def without_password(uri: str) -> str:
    parts = urlsplit(uri)
    return uri.replace(f":{parts.password}@", ":***@", 1) if parts.password else uri


def _knock(uri: str) -> None:
    """Fail at once on a database that MLflow would retry for minutes."""
    import sqlalchemy

    sqlalchemy.inspect(sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)).has_table(
        "runs"
    )
