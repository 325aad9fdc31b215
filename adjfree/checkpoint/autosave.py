"""Resumes a run from its checkpoint, and keeps that up to date."""

import dataclasses
import glob
import hashlib
import os
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from adjfree.checkpoint import archive, snapshot
from adjfree.core.errors import InputError
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array

# Seconds between saves: a tenth of the run so far, which is what a kill may cost, within limits.
_SHORTEST, _LONGEST, _RUN_SHARE = 0.1, 30.0, 0.1
_WORK_PER_SAVE = 20  # so saving takes at most 5% of the time
_OPTIONAL = ("weights", "bounds", "penalty", "strength", "loss")  # absent where they were not given


class Autosave:
    """`choices` are the strategies and the seed: a run resumes only with the same."""

    def __init__(self, path: Any, state: RunState, choices: dict[str, object]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        self._path, self._state = Path(path).expanduser().absolute(), state
        system = state.system
        self._identity = {
            "b": _digest(system.b),
            "x0": _digest(state.x),
            "shape": [system.m, system.d],
            "dtype": system.dtype.name,
            "damp": system.damp,
            **dict.fromkeys(_OPTIONAL),
            **system.objective.identity(),
            **{name: _describe(choice) for name, choice in choices.items()},
        }
        self._fingerprint = list(system.survey.fingerprint)
        self._started = self._due = perf_counter()
        state.resumable = True
        state.listeners.append(self._save_if_due)
        if self._path.exists():
            self._resume()
        else:
            self._save_first()
        target = self._path.resolve()
        for partial in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.partial"):
            partial.unlink(missing_ok=True)  # left by a process that was killed while saving

    def save(self) -> None:
        """A failure is reported in the result: losing the run over it would be worse."""
        before = perf_counter()
        try:
            self._write()
        except OSError as error:
            self._state.remark(f"The checkpoint {self._path} could not be saved: {error.strerror}.")
        now = perf_counter()
        pause = min(max(_RUN_SHARE * (now - self._started), _SHORTEST), _LONGEST)
        self._due = now + max(pause, _WORK_PER_SAVE * (now - before))

    def _save_if_due(self, state: RunState) -> None:
        if perf_counter() >= self._due:
            self.save()

    def _save_first(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._write()
        except OSError as error:
            raise InputError(f"the checkpoint {self._path} cannot be written: {error}") from error

    def _write(self) -> None:
        content = {"identity": self._identity, "fingerprint": self._fingerprint}
        archive.write(self._path, {**content, "state": snapshot.take(self._state)})

    def _resume(self) -> None:
        saved = archive.read(self._path)
        try:
            differing = [
                name for name, mine in self._identity.items() if saved["identity"].get(name) != mine
            ]
            if not self._state.system.survey.is_same_operator(saved["fingerprint"]):
                differing.append("A")
            if not differing:
                snapshot.restore(self._state, saved["state"])
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise archive.damaged(self._path, error) from error
        if differing:
            raise InputError(
                f"the checkpoint {self._path} belongs to another problem or method: it differs in "
                f"{', '.join(differing)}. It is left as it is; move it away or choose another path"
            )
        self._fingerprint = self._fingerprint or saved["fingerprint"]
        self._state.remark(f"Resumed from the checkpoint at iteration {self._state.iteration}.")


def _digest(array: Array) -> str:
    return hashlib.sha256(array.view(np.uint8).data).hexdigest()


def _describe(choice: object) -> object:
    """A strategy as its class and the settings that differ from their defaults.

    So a field that a later release adds does not orphan a checkpoint.
    """
    if isinstance(choice, np.generic):
        return choice.item()
    if choice is None or isinstance(choice, str | int | float):
        return choice
    if isinstance(choice, np.ndarray):
        return _digest(np.ascontiguousarray(choice).reshape(-1))
    if isinstance(choice, list | tuple):
        return [_describe(item) for item in choice]
    fields = dataclasses.fields(choice) if dataclasses.is_dataclass(choice) else ()
    settings = {
        field.name: value
        for field in fields
        if (value := _describe(getattr(choice, field.name))) != _describe(field.default)
    }
    return [type(choice).__name__, settings]
