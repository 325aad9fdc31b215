"""The names that the releases document, and a description of each that JSON can hold."""

import dataclasses
import enum
import inspect
import pkgutil

from tests.released.release import FIRST

NAMES = {
    "adjfree": """solve check_operator estimate_norm Result History Status Progress State Batch
        Operator FunctionOperator ParallelOperator OperatorReport Sampler RandomSampler StepRule
        StopCriterion Method InputError OperatorError Interrupted""",
    "adjfree.solvers": "Auto Probe Capture Guided RandomDescent SGDAS Landweber TFQMR CGS",
    "adjfree.samplers": """Normal Spherical Rademacher Coordinate Weighted Gradient
        GuidedDirections ProbedDirections""",
    "adjfree.steps": "ExactLineSearch ConstantStep SubspaceStep OptimalStep PublishedStep",
    "adjfree.stops": "Residual Stationarity Discrepancy MaxIterations MaxEvaluations MaxSeconds",
    "adjfree.testing": "check_sampler check_step check_stop",
    "adjfree.theory": """optimal_step error_rate noise_bound residual_rate sublinear_bound m_matrix
        m_bounds singular_factors singular_errors""",
    "adjfree.problems.base": "Problem Instance",
}
ADDED_IN_SECOND = {
    "adjfree": "learn solve_many Model Structure BlackBox Fit Forecast Penalty StrengthCurve",
    "adjfree.penalties": "L1 Ridge Smooth Tikhonov TotalVariation",
    "adjfree.testing": "check_penalty check_structure",
}
# The methods that users write or call.
METHODS = {
    "Operator": "apply apply_many adjoint",
    "Sampler": "directions constant",
    "RandomSampler": "sample",
    "StepRule": "lengths",
    "StopCriterion": "fires",
    "Method": "parts",
    "Problem": "build",
    "Model": "save load",
    "Structure": "forecast learn operator live column_norms matrix",
    "BlackBox": "evaluate images pause",
    "Penalty": "operators",
}
# Users receive these and never make them, so their constructors are not public.
RECEIVED = {"Result", "History", "Progress", "State", "Batch", "OperatorReport"}
RECEIVED |= {"Model", "BlackBox", "StrengthCurve"}


def documented(commit):
    added = {} if commit == FIRST else ADDED_IN_SECOND
    for module, names in [*NAMES.items(), *added.items()]:
        for name in names.split():
            yield f"{module}:{name}"
            yield from (f"{module}:{name}.{method}" for method in METHODS.get(name, "").split())


def describe(path):
    found = pkgutil.resolve_name(path)
    if isinstance(found, enum.EnumType):
        return {"members": {member.name: member.value for member in found}}
    description = {"parameters": _parameters(found)}
    if isinstance(found, type):
        public = " ".join([*NAMES.values(), *ADDED_IN_SECOND.values()]).split()
        description["bases"] = [
            base.__name__
            for base in found.__mro__[1:-1]
            if base.__name__ in public or base.__module__ == "builtins"
        ]
        abstract = () if found.__name__ in RECEIVED else getattr(found, "__abstractmethods__", ())
        description["abstract"] = sorted(abstract)
        description["dataclass"] = dataclasses.is_dataclass(found)
    return description


def _parameters(found):
    """Each as [name, kind], followed by its default if it has one."""
    if found.__name__ in RECEIVED or (isinstance(found, type) and issubclass(found, BaseException)):
        return []
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(found).parameters.values()
    ]
