"""The names that the release documents, and a description of each that JSON can hold."""

import dataclasses
import enum
import inspect
import pkgutil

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
# The methods that users write or call.
METHODS = {
    "Operator": "apply apply_many adjoint",
    "Sampler": "directions constant",
    "RandomSampler": "sample",
    "StepRule": "lengths",
    "StopCriterion": "fires",
    "Method": "parts",
    "Problem": "build",
}
# Users receive these and never make them, so their constructors are not public.
RECEIVED = {"Result", "History", "Progress", "State", "Batch", "OperatorReport"}


def documented():
    for module, names in NAMES.items():
        for name in names.split():
            yield f"{module}:{name}"
            yield from (f"{module}:{name}.{method}" for method in METHODS.get(name, "").split())


def describe(path):
    found = pkgutil.resolve_name(path)
    if isinstance(found, enum.EnumType):
        return {"members": {member.name: member.value for member in found}}
    description = {"parameters": _parameters(found)}
    if isinstance(found, type):
        public = " ".join(NAMES.values()).split()
        description["bases"] = [
            base.__name__
            for base in found.__mro__[1:-1]
            if base.__name__ in public or base.__module__ == "builtins"
        ]
        description["abstract"] = sorted(getattr(found, "__abstractmethods__", ()))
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
