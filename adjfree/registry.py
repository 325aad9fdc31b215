"""Name -> strategy, for built-ins and entry points alike.

Nothing is imported until it is asked for, so a broken plugin costs only the runs that use it.
"""

import dataclasses
import inspect
import pkgutil
import sys
from functools import cache
from importlib import metadata
from typing import Any, Literal

from adjfree.core.errors import InputError

Kind = Literal["solver", "sampler", "step", "stop", "structure", "penalty", "problem"]

_INTERFACES: dict[Kind, str] = {
    "solver": "adjfree.engine.solver:Solver",
    "sampler": "adjfree.core.sampler:Sampler",
    "step": "adjfree.core.step:StepRule",
    "stop": "adjfree.core.stop:StopCriterion",
    "structure": "adjfree.core.structure:Structure",
    "penalty": "adjfree.core.penalty:Penalty",
    "problem": "adjfree.problems.base:Problem",
}
KINDS = tuple(_INTERFACES)

_BUILT_IN: dict[Kind, dict[str, str]] = {
    "solver": {
        "auto": "solvers.auto:Auto",
        "rd": "solvers.paper:RandomDescent",
        "sgdas": "solvers.paper:SGDAS",
        "landweber": "solvers.paper:Landweber",
        "tfqmr": "solvers.krylov:TFQMR",
        "cgs": "solvers.krylov:CGS",
        "probe": "solvers.probe:Probe",
        "capture": "solvers.capture:Capture",
        "guided": "solvers.guided:Guided",
    },
    "sampler": {
        "normal": "samplers.dense:Normal",
        "spherical": "samplers.dense:Spherical",
        "rademacher": "samplers.dense:Rademacher",
        "coordinate": "samplers.coordinates:Coordinate",
        "weighted": "samplers.coordinates:Weighted",
        "gradient": "samplers.gradient:Gradient",
        "guided": "samplers.guided:GuidedDirections",
        "probed": "samplers.probed:ProbedDirections",
    },
    "step": {
        "exact": "steps.exact:ExactLineSearch",
        "constant": "steps.constant:ConstantStep",
        "subspace": "steps.subspace:SubspaceStep",
        "optimal": "steps.optimal:OptimalStep",
        "paper": "steps.published:PublishedStep",
    },
    "stop": {
        "residual": "stops.accuracy:Residual",
        "stationarity": "stops.accuracy:Stationarity",
        "discrepancy": "stops.accuracy:Discrepancy",
        "iterations": "stops.budgets:MaxIterations",
        "evaluations": "stops.budgets:MaxEvaluations",
        "seconds": "stops.budgets:MaxSeconds",
    },
    "structure": {  # in the order in which they are tested
        "stack": "learning.stacked:Stacked",
        "convolution": "structures.convolution:Convolution",
        "local": "structures.local:Local",
        "sparse": "structures.sparse:Sparse",
        "fourier": "structures.fourier:Fourier",
        "fourier_samples": "structures.fourier_samples:FourierSamples",
        "separable": "structures.separable:Separable",
        "product_convolution": "structures.product_convolution:ProductConvolution",
        "sparse_inverse": "structures.sparse_inverse:SparseInverse",
        "symmetric": "structures.symmetric:Symmetric",
        "reduced_basis": "structures.reduced_basis:ReducedBasis",
        "dense": "structures.dense:Dense",
    },
    "penalty": {
        "ridge": "penalties.ridge:Ridge",
        "smooth": "penalties.smooth:Smooth",
        "tv": "penalties.tv:TotalVariation",
        "l1": "penalties.l1:L1",
    },
    "problem": {
        "invint": "problems.invint:InverseIntegration",
        "random": "problems.random_sparse:RandomSparse",
        "file": "problems.file:FileProblem",
        "suitesparse": "problems.suitesparse:SuiteSparse",
        "function": "problems.function:FunctionProblem",
        "deblur": "problems.deblur:Deblur",
        "ct": "problems.ct:Tomography",
        "superres": "problems.superres:SuperResolution",
        "warp": "problems.warp:Warp",
        "sources": "problems.sources:SourceFinding",
        "nonlinear": "problems.nonlinear:NonlinearProblem",
        "conductivity": "problems.conductivity:Conductivity",
        "mri": "problems.mri:MagneticResonance",
    },
}
# The names of structures and problems that no plugin has ever been able to take. A built-in that
# came later gives way to a plugin of its name, whose programs and saved models must keep working.
_RESERVED: dict[Kind, str] = {
    "structure": "convolution local sparse fourier separable symmetric dense",
    "problem": "invint random file suitesparse function deblur ct superres warp",
}


@dataclasses.dataclass(frozen=True)
class Entry:
    """Where a strategy comes from. `version` is None for a built-in."""

    kind: Kind
    name: str
    target: str
    package: str = "adjfree"
    version: str | None = None

    @property
    def is_plugin(self) -> bool:
        return self.version is not None

    def load(self) -> type[Any]:
        """Import the class, and check that it implements its interface."""
        origin = f"the {self.kind} {self.name!r} of the package {self.package}"
        try:
            loaded = pkgutil.resolve_name(self.target)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{origin} cannot be loaded from {self.target}: {type(error).__name__}: {error}"
            ) from error
        interface = pkgutil.resolve_name(_INTERFACES[self.kind])
        if not (isinstance(loaded, type) and issubclass(loaded, interface)):
            raise InputError(f"{origin} is not a subclass of {interface.__name__}: {self.target}")
        if inspect.isabstract(loaded):
            missing = ", ".join(sorted(loaded.__abstractmethods__))  # type: ignore[attr-defined]
            raise InputError(f"{origin} does not implement {missing}")
        return loaded


def entries(kind: Kind) -> list[Entry]:
    """The built-ins of a kind, then its plugins. Names may clash; `find` decides."""
    return [*built_ins(kind).values(), *_plugins(kind)]


def find(kind: Kind, name: str) -> Entry:
    """The entry of that name. Whichever could have it first wins, so programs keep working."""
    if built_in := _built_in(kind, name):
        return built_in
    matches = [entry for entry in _plugins(kind) if entry.name == name]
    if not matches:
        names = ", ".join(dict.fromkeys(entry.name for entry in entries(kind)))
        raise InputError(f"unknown {kind} {name!r}; choose one of: {names}")
    if len(matches) > 1:
        packages = " and ".join(entry.package for entry in matches)
        raise InputError(
            f"the packages {packages} each provide a {kind} named {name!r}; "
            "uninstall one or rename its entry point"
        )
    return matches[0]


def create(kind: Kind, name: str, **settings: object) -> Any:
    """An instance of the named strategy."""
    strategy = find(kind, name).load()
    try:
        inspect.signature(strategy).bind(**settings)
    except TypeError as error:
        raise InputError(f"the {kind} {name!r} cannot be built: {error}") from None
    return strategy(**settings)


def built_ins(kind: Kind) -> dict[str, Entry]:
    return {name: entry for name in _BUILT_IN[kind] if (entry := _built_in(kind, name))}


def gives_way(kind: Kind, name: str) -> bool:
    """Whether a built-in of this name has left it to an installed plugin."""
    is_free = kind in _RESERVED and name in _BUILT_IN[kind] and name not in _RESERVED[kind].split()
    return is_free and name in plugin_names(kind)


def plugin_names(kind: Kind) -> tuple[str, ...]:
    return _plugin_names(kind, tuple(sys.path))


@cache
def _plugin_names(kind: Kind, path: tuple[str, ...]) -> tuple[str, ...]:
    """Those on that search path. To list them can take longer than a whole solve."""
    return tuple(dict.fromkeys(entry.name for entry in _plugins(kind)))


def _built_in(kind: Kind, name: str) -> Entry | None:
    if name not in _BUILT_IN[kind] or gives_way(kind, name):
        return None
    return Entry(kind, name, f"adjfree.{_BUILT_IN[kind][name]}")


def _plugins(kind: Kind) -> list[Entry]:
    group = "adjfree.penalties" if kind == "penalty" else f"adjfree.{kind}s"
    return [
        Entry(kind, point.name, point.value, point.dist.name, point.dist.version)
        for point in metadata.entry_points(group=group)
        if point.dist is not None
    ]
