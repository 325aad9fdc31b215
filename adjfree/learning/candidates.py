"""The structures that take part in a search."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from adjfree import registry
from adjfree.core.structure import Fit, Forecast, Structure

STACK = "stack"  # the structure that runs a search of its own for each part of b


@dataclass(eq=False)
class Candidate:
    """A structure and how far it has come. `forecast` is that of its next step, if it has one."""

    name: str
    rng: np.random.Generator
    structure: Structure | None = None
    forecast: Forecast | None = None
    fits: Iterator[Fit] | None = None
    is_refit: bool = False
    error: float = np.inf
    findings: list[str] = field(default_factory=list)

    @property
    def cost(self) -> int:
        assert self.forecast is not None
        return self.forecast.evaluations

    @property
    def is_pass(self) -> bool:
        return self.name == "dense" and not self.is_refit

    @property
    def calls_operator(self) -> bool:
        return self.structure is not None and type(self.structure).live is not Structure.live


def names_to_test() -> list[str]:
    """All but the pass. Plugins come first: whoever installs one expects operators of its kind."""
    built_in = [name for name in registry.built_ins("structure") if name != "dense"]
    return [*_plugins(tuple(sys.path)), *built_in]


def name_of(structure: Structure) -> str:
    """Its name in the registry, under which a saved model finds it again."""
    kind = type(structure)
    for entry in registry.entries("structure"):
        module, _, name = entry.target.partition(":")
        if name == kind.__qualname__ and f"{kind.__module__}.".startswith(f"{module}."):
            return entry.name
    return kind.__name__


@cache
def _plugins(path: tuple[str, ...]) -> list[str]:
    """The names on that search path. To list them can take longer than a whole solve."""
    names = dict.fromkeys(entry.name for entry in registry.entries("structure"))
    return [name for name in names if name not in registry.built_ins("structure")]
