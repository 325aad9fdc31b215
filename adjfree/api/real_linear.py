"""Solves for the real and imaginary parts of x where A is linear over the reals only."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from adjfree.api import containers
from adjfree.core.errors import InputError, Interrupted, OperatorError
from adjfree.core.result import Result
from adjfree.linalg.arrays import real_type
from adjfree.operators.convert import as_operator
from adjfree.operators.real_pairs import OnlyRealLinear, RealPairs, joined, split
from adjfree.penalties import Ridge

Arguments = ParamSpec("Arguments")


def also_over_the_reals(solve: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let `solve` start again with 2d real unknowns, if its first evaluations call for that."""

    @wraps(solve)
    def solve_either(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return solve(*args, **kwargs)
        except OnlyRealLinear as found:
            arguments = _in_pairs(inspect.signature(solve).bind(*args, **kwargs).arguments, found)
        try:
            return _with_complex_x(solve(**arguments))  # type: ignore[call-arg, no-any-return]
        except (OperatorError, Interrupted) as error:
            error.result = error.result and _with_complex_x(error.result)
            raise

    return solve_either


def _in_pairs(arguments: dict[str, Any], found: OnlyRealLinear) -> dict[str, Any]:
    _refuse_knowledge(arguments)
    names = ("x0", "weights", "truth", "guide", "adjoint")
    given = containers.plain(
        arguments["A"], arguments["b"], **{name: arguments.get(name) for name in names}
    )
    x0 = None if given.x0 is None else np.asarray(given.x0)
    operator, shape = as_operator(given.A, arguments.get("x_shape"), x0, given.layout)
    start = np.zeros(shape) if x0 is None else x0.reshape(shape)
    changed = {
        "A": RealPairs(operator, found.meter.count),
        "b": given.b,
        "weights": given.weights,
        "x_shape": (*shape, 2),
        "x0": split(start).astype(real_type(found.dtype)),
        "truth": None if given.truth is None else split(given.truth),
        "guide": given.guide and (lambda y: split(given.guide(y)).reshape(-1)),
        "adjoint": given.adjoint and (lambda y: split(given.adjoint(y)).reshape(-1)),
    }
    if (axis := arguments.get("channel_axis")) is not None:
        changed["channel_axis"] = axis % len(shape)
    if (callback := arguments.get("callback")) is not None:
        changed["callback"] = lambda progress: callback(_with_complex_x(progress))
    if arguments.get("max_seconds") is not None:
        changed["max_seconds"] = max(arguments["max_seconds"] - found.meter.seconds, 0)
    return arguments | {name: value for name, value in changed.items() if value is not None}


def _refuse_knowledge(arguments: dict[str, Any]) -> None:
    """Only the ridge means the same for x and for its parts."""
    penalty = arguments.get("penalty")
    is_ridge = isinstance(penalty, Ridge) or (isinstance(penalty, str) and penalty == "ridge")
    for name in ["bounds"] if is_ridge else ["bounds", "penalty"]:
        if arguments.get(name) is not None:
            raise InputError(
                f"A is linear over the reals only, so {name}= cannot apply to a complex x. If x "
                "is real, pass a real x0; else let A take both parts as one real array"
            )


def _with_complex_x(holder: Any) -> Any:
    return replace(holder, x=joined(holder.x)[..., 0])
