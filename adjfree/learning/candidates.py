"""The structures that take part in a search."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from adjfree import registry
from adjfree.core.structure import Fit, Forecast, Structure

STACK = "stack"  # the structure that runs a search of its own for each part of b
_FOR_ANY_A = "dense", "reduced_basis"  # no test could refute them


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
    """Plugins come first: whoever installs one expects operators of its kind."""
    built_ins = registry.built_ins("structure")
    plugins = [name for name in registry.plugin_names("structure") if name not in built_ins]
    return [*plugins, *(name for name in built_ins if name not in _FOR_ANY_A)]


def name_of(structure: Structure) -> str:
    """Its name in the registry, under which a saved model finds it again."""
    kind = type(structure)
    for entry in registry.entries("structure"):
        module, _, name = entry.target.partition(":")
        if name == kind.__qualname__ and f"{kind.__module__}.".startswith(f"{module}."):
            return entry.name
    return kind.__name__
