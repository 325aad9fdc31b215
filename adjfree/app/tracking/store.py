"""Finds and opens the MLflow store."""

import atexit
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from adjfree.app.imports import uncollected
from adjfree.app.tracking import migration, sqlite
from adjfree.app.tracking.layout import VERSION, VERSION_TAG
from adjfree.core.errors import InputError

if TYPE_CHECKING:
    from mlflow import MlflowClient

_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_FIRST_ANSWER_SECONDS = 10  # a server that is silent for longer is taken for dead
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # MLflow's own retries keep a job waiting four minutes for a server that refuses.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    # A server that has answered once gets time: giving up would leave the run half recorded.
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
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

    def experiments(self) -> list[Any]:
        """All that are not deleted, the newest first."""
        return list(every_page(self.client.search_experiments))


def open_store(runs_dir: str | Path, *, create: bool = False) -> Store:
    """The store under `runs_dir`, or the one that MLFLOW_TRACKING_URI names.

    Without `create` it must exist, and one that is read-only is read through a temporary copy.
    """
    folder = Path(runs_dir).expanduser().resolve()
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    with uncollected():
        uri = os.environ.get("MLFLOW_TRACKING_URI") or sqlite.database_uri(folder / "mlflow.db")
        file = sqlite.database_file(uri).absolute() if uri.startswith("sqlite:///") else None
        if file and not create and not file.exists():
            raise InputError(f"there are no runs yet: {file} does not exist")
        try:
            return _open(uri, file, folder, create)
        except Exception as error:
            place, reason = file or without_password(uri), str(error).partition("\n")[0]
            raise InputError(f"the MLflow store {place} cannot be opened: {reason}") from error


def every_page(search: Callable[..., Any]) -> Iterator[Any]:
    """The results of one of the client's searches, which come a thousand at a time."""
    page = search()
    yield from page
    while page.token:
        page = search(page_token=page.token)
        yield from page


def is_read_only(path: Path) -> bool:
    return path.exists() and not os.access(path, os.W_OK)


def without_password(uri: str) -> str:
    parts = urlsplit(uri)
    return uri.replace(f":{parts.password}@", ":***@", 1) if parts.password else uri


def _open(uri: str, file: Path | None, folder: Path, create: bool) -> Store:
    from mlflow import MlflowClient

    for name in ("mlflow.store", "alembic"):  # they log at length what they then raise
        logging.getLogger(name).setLevel(logging.CRITICAL)
    artifacts = folder / "artifacts"
    if file is not None:
        is_own = file == folder / "mlflow.db"
        if create or not (is_read_only(file) or is_read_only(file.parent)):
            migration.make_current(file)
        else:
            file = _temporary_copy(file)
            uri = sqlite.database_uri(file)
        if is_own:
            sqlite.follow_move(file, artifacts)
    elif uri.startswith(_DATABASES):
        migration.check_database(uri, without_password(uri))
    elif uri.startswith(("http://", "https://")):
        _knock(uri)
    return Store(MlflowClient(uri), uri, file, artifacts if uri.startswith(_DATABASES) else None)


def _temporary_copy(file: Path) -> Path:
    copy = Path(tempfile.mkdtemp(prefix="adjfree-"), file.name)
    atexit.register(shutil.rmtree, copy.parent, ignore_errors=True)
    migration.upgraded_copy(file, copy)
    return copy


def _knock(uri: str) -> None:
    """Tell a silent server from a slow one. Any other fault is MLflow's to find and name."""
    from http.client import HTTPException
    from urllib.request import urlopen

    parts = urlsplit(uri)
    health = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}/health"
    try:
        urlopen(health, timeout=_FIRST_ANSWER_SECONDS).close()
    except (OSError, HTTPException) as error:
        if isinstance(getattr(error, "reason", error), TimeoutError):
            raise InputError(f"it gave no answer within {_FIRST_ANSWER_SECONDS} s") from None
