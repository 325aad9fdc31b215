"""Composes and checks a command's config before Hydra runs or writes anything."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from hydra import __version__ as hydra_version
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from adjfree.app.config.building import Config, build_job
from adjfree.app.config.options import GROUPS, NAME, conf_dir, option_names, register_plugins
from adjfree.app.config.schema import suggestion, unknown_key
from adjfree.core.errors import InputError

CONFIG_ERRORS = (HydraException, OmegaConfBaseException)
# Hydra 1.3 warns without this argument, and 1.4 warns with it.
VERSION_BASE: dict[str, Any] = {"version_base": "1.3"} if hydra_version.startswith("1.3.") else {}
_EXTRAS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm"}

Axes = dict[str, list[str]]  # a key with its prefix -> its overrides, one per value
Foreign = frozenset[tuple[str, str, str]]  # group, option, and a field that the option lacks


@dataclass(frozen=True)
class Plan:
    """A command that can run. `first` is the config of its first valid job."""

    overrides: list[str]
    is_sweep: bool
    jobs: int
    first: Config
    foreign: Foreign


def make_plan(overrides: Sequence[str], multirun: bool) -> Plan:
    """Raises InputError unless a job is valid. In a sweep, the invalid ones fail on their own."""
    faults = register_plugins(overrides)
    with initialize_config_dir(str(conf_dir()), **VERSION_BASE):
        try:
            return _plan(list(overrides), multirun)
        except (*CONFIG_ERRORS, InputError) as error:
            # A broken plugin has no fields, which is all that Hydra can tell.
            raise InputError("\n".join(dict.fromkeys(faults)) or explain(error)) from None
        finally:
            HydraConfig.instance().cfg = None


def resolved(composed: DictConfig, foreign: Foreign) -> Config:
    """The job's config as plain data."""
    try:
        own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        config = cast(Config, OmegaConf.to_container(own, resolve=True))
    except OmegaConfBaseException as error:
        raise InputError(explain(error)) from None
    for group, option, field in foreign:
        if config[group][NAME] == option:
            del config[group][field]
    return config


def explain(error: Exception) -> str:
    """Hydra's complaint in a line, with the valid choices."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher" and name in _EXTRAS:
            return f"{group}={name} needs an extra: install adjfree[{_EXTRAS[name]}]"
        return f"unknown {group} {name!r}; {suggestion(name, list(error.options))}"
    first, _, rest = str(error).strip().partition("\n")
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override!r}: {first}. Text may need quotes: \"key='a b'\""
    cause = str(error.__cause__ or "").partition("\n")[0]
    advice = rest.strip().partition("\n")[0] if isinstance(error, HydraException) else ""
    return " ".join(filter(None, [first, advice or cause]))


def _plan(overrides: list[str], multirun: bool) -> Plan:
    axes = _axes(overrides)
    overrides, foreign = _share_fields(overrides, axes)
    axes = _axes(overrides)
    first = [values[0] for values in axes.values()]
    composed = _compose(first)
    is_sweep = multirun or composed.hydra.mode == RunMode.MULTIRUN
    if is_sweep:
        params = composed.hydra.sweeper.get("params") or {}
        axes = _axes([f"{key}={values}" for key, values in params.items()]) | axes
    elif swept := [key for key, values in axes.items() if len(values) > 1]:
        raise InputError(f"{swept[0]} has several values; add -m to sweep over them")
    _check_options(axes)
    jobs = [list(job) for job in itertools.product(*axes.values())]
    configs = (
        _job_config(composed if job == first else _compose(job), number, foreign)
        for number, job in enumerate(jobs)
    )
    config = _first_valid(configs)
    _check_distinct(config, configs)
    return Plan(overrides, is_sweep, len(jobs), config, foreign)


def _axes(overrides: Sequence[str]) -> Axes:
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    axes = {}
    for word, override in zip(overrides, parser.parse_overrides(list(overrides)), strict=True):
        key = override.get_key_element()
        if not override.is_sweep_override() or override.is_interval_sweep():
            axes[key] = [word]
        elif not (values := [f"{key}={value}" for value in override.sweep_string_iterator()]):
            raise InputError(f"{word} has no values")
        else:
            axes[key] = values
    return axes


def _check_options(axes: Axes) -> None:
    for group in GROUPS:
        for choice in axes.get(group, [])[1:]:
            if choice.partition("=")[2] not in option_names(group):
                _compose([*axes.get("hydra.searchpath", []), choice])  # it may be the user's own


def _share_fields(overrides: list[str], axes: Axes) -> tuple[list[str], Foreign]:
    """Let `sampler=a,b sampler.field=1` set the field for those options that have it."""
    foreign: set[tuple[str, str, str]] = set()
    forced = set()
    search_path = axes.get("hydra.searchpath", [])
    for group in GROUPS:
        keys = [key for key in axes if key.startswith(f"{group}.")]
        if not keys or len(axes.get(group, [])) < 2:
            continue
        options = [_compose([*search_path, choice])[group] for choice in axes[group]]
        known = list(dict.fromkeys(field for option in options for field in option))
        for key in keys:
            if (field := key.removeprefix(f"{group}.")) not in known:
                raise InputError(unknown_key(key, known))
            foreign |= {(group, it[NAME], field) for it in options if field not in list(it)}
            forced.add(key)
    marked = [f"++{word}" if word.partition("=")[0] in forced else word for word in overrides]
    return marked, frozenset(foreign)


def _compose(overrides: list[str]) -> DictConfig:
    try:
        return compose("config", overrides, return_hydra_config=True)
    except HydraException as error:
        if not (wrong := re.match(r"Could not override '(.+?)'", str(error))):
            raise
        key = wrong[1]
        rest = [word for word in overrides if word.partition("=")[0] != key]
        if key == "experiment" or "/" in key or rest == overrides:
            raise
        parent: Any = OmegaConf.select(_compose(rest), key.rpartition(".")[0])
        while not isinstance(parent, DictConfig):
            key = key.rpartition(".")[0]
            parent = OmegaConf.select(_compose(rest), key.rpartition(".")[0])
        raise InputError(unknown_key(wrong[1], map(str, parent))) from None


def _job_config(composed: DictConfig, number: int, foreign: Foreign) -> Config:
    composed.hydra.job.num = number  # as the launcher will set it, for ${hydra:job.num}
    composed.hydra.job.id = str(number)
    composed.hydra.runtime.output_dir = str(Path.cwd())
    HydraConfig.instance().set_config(composed)
    return resolved(composed, foreign)


def _first_valid(configs: Iterator[Config]) -> Config:
    faults = []
    for config in configs:
        try:
            build_job(config)
        except InputError as error:
            faults.append(str(error))
        else:
            return config
    raise InputError("\n".join(dict.fromkeys(faults)))


def _check_distinct(first: Config, others: Iterator[Config]) -> None:
    """Jobs that share a file would overwrite each other's results."""
    seen = {key: {first[key]} for key in ("output", "checkpoint") if first[key]}
    for config in others if seen else ():
        for key, paths in seen.items():
            if config[key] and config[key] in paths:
                raise InputError(
                    f"several jobs would write {key}={config[key]}; put the job's number into "
                    f"the name: '{key}=x_${{hydra:job.num}}{Path(config[key]).suffix}'"
                )
            paths.add(config[key])
