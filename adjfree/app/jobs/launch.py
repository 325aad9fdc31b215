"""The main command: hands a checked plan to Hydra, for one job or a sweep."""

import os
import secrets
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from adjfree.app.config import arguments
from adjfree.app.config.composing import (
    CONFIG_ERRORS,
    VERSION_BASE,
    Plan,
    explain,
    make_plan,
    resolved,
)
from adjfree.app.config.options import NAME, conf_dir, register_plugins, selecting_plugins
from adjfree.app.jobs.outcome import Place
from adjfree.app.jobs.running import run_job
from adjfree.app.jobs.summary import sweep_table
from adjfree.app.terminal import cause, say, warn
from adjfree.app.tracking.reading import read_sweep
from adjfree.app.tracking.recording import close_abandoned
from adjfree.app.tracking.store import open_store
from adjfree.core.errors import InputError


class JobFailed(Exception):
    """Tells the launcher's process of a failure. Unlike its cause, it can always be pickled."""


def main(argv: Sequence[str]) -> int:
    flags = arguments.parse(argv)
    overrides = selecting_plugins(flags.overrides)
    if flags.config_dir:
        if not (folder := Path(flags.config_dir).expanduser().resolve()).is_dir():
            raise InputError(f"--config-dir {flags.config_dir} is not a folder")
        overrides = [f"hydra.searchpath=[{arguments.quoted(f'file://{folder}')}]", *overrides]
    if flags.cfg:
        register_plugins(overrides)
        _run_hydra(lambda composed: None, ["--cfg", flags.cfg, *overrides])
        return 0
    plan = make_plan(overrides, flags.multirun)
    # Sorts by time, and tells apart commands that start in the same instant.
    launch = f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}"
    return _sweep(plan, launch) if plan.is_sweep else _single(plan, launch)


def _single(plan: Plan, launch: str) -> int:
    origin, succeeded = Path.cwd(), []

    def task(composed: DictConfig) -> None:
        folder = Path(HydraConfig.get().runtime.output_dir)
        config = resolved(composed, plan.foreign)
        succeeded.append(run_job(config, Place(origin, folder, launch, config["sweep"])))

    try:
        _run_hydra(task, plan.overrides)
    except OSError as error:  # Hydra could not write its folder; the job itself raises none
        if not plan.first["output"]:
            raise InputError(f"runs_dir cannot be written: {error}; set it or output=") from None
        succeeded.append(run_job(plan.first, Place(origin, None, launch, plan.first["sweep"])))
    return 0 if all(succeeded) else 1


def _sweep(plan: Plan, launch: str) -> int:
    origin = Path.cwd()
    name = str(plan.first["sweep"] or f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{launch[-4:]}")

    def task(composed: DictConfig) -> None:
        settings = HydraConfig.get()
        folder, number = Path(settings.runtime.output_dir), int(settings.job.num)
        overrides = tuple(settings.overrides.task)
        place = Place(origin, folder, launch, name, number, plan.jobs, overrides)
        config = resolved(composed, plan.foreign)
        if config["penalty"].get(NAME) == "none":  # the strength is meant for the other jobs
            config["strength"] = "auto"
        if not run_job(config, place):
            raise JobFailed

    code = 0
    try:
        _run_hydra(task, ["--multirun", *plan.overrides])
    except JobFailed:
        code = 1
    except KeyboardInterrupt:
        warn("the sweep was interrupted")
        code = 130
    except InputError:
        raise
    except Exception as error:  # a worker died, or the launcher cannot work here
        warn(f"the launcher failed: {cause(error)}")
        code = 1
    try:
        store = open_store(plan.first["runs_dir"])
        if code:
            close_abandoned(store, read_sweep(store, name, launch=launch))
        say(sweep_table(name, plan, read_sweep(store, name, launch=launch)))
    except Exception as error:
        warn(f"there is no table, because the runs cannot be read: {cause(error)}")
    return code


def _run_hydra(task: Callable[[DictConfig], None], argv: list[str]) -> None:
    try:
        with _as_command_line(argv):
            hydra.main(str(conf_dir()), "config", **VERSION_BASE)(task)()
    except CONFIG_ERRORS as error:
        raise InputError(explain(error)) from None


@contextmanager
def _as_command_line(argv: list[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and prints its errors unless it is told to raise them."""
    own_argv, own_choice = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["adjfree", *argv], "1"
    try:
        yield
    finally:
        sys.argv = own_argv
        if own_choice is None:
            del os.environ["HYDRA_FULL_ERROR"]
        else:
            os.environ["HYDRA_FULL_ERROR"] = own_choice
