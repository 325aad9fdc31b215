"""The options of each config group: the files in conf/, and the plugins."""

import dataclasses
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from adjfree import registry
from adjfree.app.terminal import warn
from adjfree.core.errors import InputError

GROUPS = (
    "problem",
    "solver",
    "sampler",
    "step",
    "stop",
    "structure",
    "penalty",
    "executor",
    "+experiment",
)
NAME = "_name_"


def conf_dir() -> Path:
    """The checkout's conf/, or the copy that a wheel keeps inside the package."""
    package = Path(__file__).resolve().parents[2]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def built_in_names(group: str) -> list[str]:
    return sorted(path.stem for path in (conf_dir() / group.lstrip("+")).glob("*.yaml"))


def option_names(group: str) -> list[str]:
    plugins = [
        entry.name for kind in registry.KINDS if kind == group for entry in registry.entries(kind)
    ]
    return list(dict.fromkeys([*built_in_names(group), *plugins]))


def is_shadowed(entry: registry.Entry) -> bool:
    """Whether a plugin has the name of a built-in option, which wins."""
    has_file = entry.name in built_in_names(entry.kind)
    return entry.is_plugin and has_file and not registry.gives_way(entry.kind, entry.name)


def selecting_plugins(arguments: Sequence[str]) -> list[str]:
    """Hydra prefers a built-in's file to a plugin, so one that has taken the name gets an alias."""

    def with_aliases(argument: str) -> str:
        group, equals, names = argument.partition("=")
        for kind in (kind for kind in registry.KINDS if kind == group):
            names = ",".join(_option(kind, name) for name in names.split(","))
        return group + equals + names

    return list(map(with_aliases, arguments))


def _option(kind: registry.Kind, name: str) -> str:
    return f"{name}_plugin" if registry.gives_way(kind, name) else name


def fields_of(strategy: type[Any]) -> list[dataclasses.Field[Any]]:
    if not dataclasses.is_dataclass(strategy):
        return []
    return [field for field in dataclasses.fields(strategy) if field.init]


def required_fields(strategy: type[Any]) -> list[str]:
    fields = fields_of(strategy)
    return [it.name for it in fields if it.default is it.default_factory is dataclasses.MISSING]


def register_plugins(arguments: Sequence[str]) -> list[str]:
    """Make every plugin an option, and return what is wrong with those that are named.

    A plugin's fields need its import, which only a command that may select it pays for.
    """
    from hydra.core.config_store import ConfigStore

    text = " ".join(arguments)
    selects_unseen = re.search(r"experiment=|glob\(|hydra\.searchpath", text)
    faults = []
    # Each look for plugins reads the metadata of every installed package.
    for kind in (kind for kind in registry.KINDS if selects_unseen or f"{kind}=" in text):
        for entry in (entry for entry in registry.entries(kind) if entry.is_plugin):
            option = _option(kind, entry.name)
            is_named = re.search(rf"\b{kind}=\S*?(?<![\w-]){re.escape(option)}(?![\w-])", text)
            if is_shadowed(entry):
                if is_named:
                    warn(f"{kind}={entry.name} is the built-in, not that of {entry.package}")
                continue
            node: dict[str, Any] = {NAME: entry.name}
            try:
                if is_named or selects_unseen:
                    node |= _defaults(registry.find(kind, entry.name).load())
            except InputError as error:
                faults += [str(error)] if is_named else []
            with warnings.catch_warnings():  # Hydra 1.4 warns of a clash; `find` reports it
                warnings.filterwarnings("ignore", "ConfigStore config .* is already registered")
                ConfigStore.instance().store(option, node, group=kind, provider=entry.package)
    return faults


def _defaults(strategy: type[Any]) -> dict[str, Any]:
    """A default that YAML cannot hold is left out, so the class keeps it."""
    defaults = {}
    for field in fields_of(strategy):
        value = field.default
        if field.default_factory is not dataclasses.MISSING:
            try:
                value = field.default_factory()
            except Exception as error:
                raise InputError(f"{strategy.__name__}.{field.name} fails: {error}") from error
        if value is dataclasses.MISSING:
            defaults[field.name] = "???"
        elif _is_plain(value):
            defaults[field.name] = value
    return defaults


def _is_plain(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    return value is None or type(value) in (bool, int, float, str)
