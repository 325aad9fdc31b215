"""From a composed config to the objects of one job, checked before any work."""

import dataclasses
import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from adjfree import registry
from adjfree.app.config.options import GROUPS, NAME, fields_of, required_fields
from adjfree.app.config.schema import (
    Budgets,
    Execution,
    PenaltyFile,
    Settings,
    Tolerances,
    model_of,
    validated,
)
from adjfree.core.errors import InputError
from adjfree.core.penalty import Penalty
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.core.stop import StopCriterion
from adjfree.core.structure import Structure
from adjfree.engine.memory_plan import parse_memory
from adjfree.engine.solver import Solver
from adjfree.problems.base import Problem

Config = dict[str, Any]

_EXECUTORS = ("serial", "threads", "processes", "dask")


@dataclass(frozen=True)
class Stopping:
    """The group `stop`: budgets, and either the tolerances or a criterion in their place."""

    budgets: Budgets
    rule: Tolerances | StopCriterion
    own_noise: bool

    def keywords(self, noise_level: float | None) -> dict[str, Any]:
        """For `solve`, given the noise level that the problem knows."""
        auto = {"noise_level": noise_level} if self.own_noise else {}
        if isinstance(self.rule, Tolerances):
            return dict(self.budgets) | dict(self.rule) | auto
        if auto and noise_level is None:
            raise InputError("this problem knows no noise level; give stop.noise_level=...")
        rule: Any = self.rule
        return dict(self.budgets) | {"stop": dataclasses.replace(rule, **auto) if auto else rule}


@dataclass(frozen=True)
class Job:
    settings: Settings
    problem: Problem
    solver: Solver
    sampler: Sampler
    step: StepRule | None
    stopping: Stopping
    structure: Structure | Literal["auto"]
    penalty: Penalty | PenaltyFile | None
    executor: str
    execution: Execution


def build_job(config: Config) -> Job:
    """Raises InputError for whatever can be known to be wrong without reading the data."""
    settings = validated(Settings, {key: config[key] for key in config if key not in GROUPS})
    if settings.memory is not None:
        parse_memory(settings.memory)
    if settings.sweep == "Default":
        raise InputError("sweep=Default is MLflow's own experiment; choose another name")
    solver = _strategy("solver", *_choice(config, "solver"))
    if (name := _choice(config, "step")[0]) != "default" and not solver.takes_step:
        raise InputError(f"solver={config['solver'][NAME]} takes no step rule; drop step={name}")
    executor, fields = _choice(config, "executor")
    _check_executor(executor)
    job = Job(
        settings,
        _strategy("problem", *_choice(config, "problem")),
        solver,
        _strategy("sampler", *_choice(config, "sampler")),
        _optional(config, "step", unless="default"),
        _stopping(*_choice(config, "stop")),
        _optional(config, "structure", unless="auto") or "auto",
        _penalty(config, settings),
        executor,
        validated(Execution, fields, "executor."),
    )
    _check_targets(settings, config)
    return job


def flattened(config: Config) -> dict[str, str]:
    """`solver` for the option's name and `solver.width` for a field, as on the command line."""
    flat = {}
    for key, value in config.items():
        fields = value if isinstance(value, dict) else {NAME: value}
        for name, item in fields.items():
            is_word = item is None or isinstance(item, bool)
            text = str(item).lower().replace("none", "null") if is_word else str(item)
            flat[key if name == NAME else f"{key}.{name}"] = text
    return flat


def _check_executor(name: str) -> None:
    if name not in _EXECUTORS:
        raise InputError(f"unknown executor {name!r}; the choices are: {', '.join(_EXECUTORS)}")
    if name == "dask" and importlib.util.find_spec("distributed") is None:
        raise InputError("executor=dask needs Dask: install adjfree[dask]")


def _choice(config: Config, group: str) -> tuple[str, Config]:
    section = config.get(group)
    if not isinstance(section, dict) or not isinstance(section.get(NAME), str):
        raise InputError(f"no {group} is selected; write {group}=<name>")
    return section[NAME], {key: value for key, value in section.items() if key != NAME}


def _strategy(kind: registry.Kind, name: str, fields: Config) -> Any:
    strategy = registry.find(kind, name).load()
    absent = [key for key in required_fields(strategy) if fields.get(key, "???") == "???"]
    if missing := [f"{kind}.{key}=..." for key in absent]:
        raise InputError(f"{kind}={name} needs {' and '.join(missing)}")
    model = validated(model_of(strategy), fields, f"{kind}.")
    values = {
        str(field.alias): getattr(model, key)
        for key, field in type(model).model_fields.items()
        if key in model.model_fields_set
    }
    try:
        return strategy(**values)
    except Exception as error:  # a plugin may refuse its fields with any exception
        raise InputError(f"{kind}={name}: {error}") from None


def _optional(config: Config, kind: registry.Kind, unless: str) -> Any:
    """The group's strategy, or None for the option that leaves it to `solve`."""
    name, fields = _choice(config, kind)
    if name != unless:
        return _strategy(kind, name, fields)
    validated(model_of(object), fields, f"{kind}.")
    return None


def _penalty(config: Config, settings: Settings) -> Penalty | PenaltyFile | None:
    name, fields = _choice(config, "penalty")
    if name == "none" and settings.strength != "auto":
        raise InputError(f"strength={settings.strength} needs a penalty, such as penalty=smooth")
    if name != "file":
        penalty: Penalty | None = _optional(config, "penalty", unless="none")
        return penalty
    if fields.get("matrix") == "???":
        raise InputError("penalty=file needs penalty.matrix=...")
    return validated(PenaltyFile, fields, "penalty.")


def _stopping(name: str, fields: Config) -> Stopping:
    own_noise = fields.get("noise_level") == "auto"
    budgets = {key: value for key, value in fields.items() if key in Budgets.model_fields}
    rest = {key: value for key, value in fields.items() if key not in budgets}
    if name == "default":
        rule = validated(Tolerances, rest, "stop.")
    else:
        shared = {field.name for field in fields_of(registry.find("stop", name).load())}
        rest |= {
            key: value for key, value in budgets.items() if key in shared and value is not None
        }
        if name in ("residual", "stationarity"):  # null leaves a tolerance to its default
            rest = {key: value for key, value in rest.items() if value is not None}
        rule = _strategy("stop", name, rest | ({"noise_level": 1.0} if own_noise else {}))
    return Stopping(validated(Budgets, budgets, "stop."), rule, own_noise)


def _check_targets(settings: Settings, config: Config) -> None:
    """The files that the job writes must not be its data, nor each other."""
    inputs = [
        *((f"problem.{key}", config["problem"].get(key)) for key in ("matrix", "rhs")),
        *(("bounds", side) for side in settings.bounds or ()),
        ("penalty.matrix", config["penalty"].get("matrix")),
        ("weights", settings.weights),
    ]
    taken = {_place(path): key for key, path in inputs if isinstance(path, str)}
    for key in ("output", "checkpoint", "model"):
        path = getattr(settings, key)
        if path and (owner := taken.setdefault(_place(path), key)) != key:
            raise InputError(f"{key}={path} would overwrite {owner}")
    if settings.output:
        from adjfree.io.writing import check_output

        check_output(Path(settings.output).expanduser())


def _place(path: str) -> Path:
    return Path(path).expanduser().resolve()
