"""`solve_many`."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from adjfree.api import choices
from adjfree.api.solving import solve
from adjfree.core.errors import InputError, Interrupted
from adjfree.core.result import Result
from adjfree.engine.solver import Solver
from adjfree.operators.parts import is_dict
from adjfree.solvers.auto import Auto, ModelFirst


def solve_many(A: Any, bs: Iterable[Any], *args: Any, **options: Any) -> list[Result]:
    """`solve` for each b of `bs`, which is a list or an array with the b's along its first axis.

    A is learned or captured once; each further b costs a few evaluations.

    Parameters
    ----------
    A
        As for `solve`.
    bs
        The right-hand sides.
    *args, **options
        The other arguments of `solve`. Budgets hold for each b. `noise_level` may give one value
        for each b, and `truth` must. `checkpoint` gets the index of the b as a suffix.

    Returns
    -------
    list of Result
        One for each b. An exception carries the results so far as its `results`.

    Examples
    --------
    >>> first, second = solve_many(np.cumsum, [[1, 3, 6], [1, 1, 1]], x_shape=3)
    >>> first.x.round(6), second.x.round(6) + 0
    (array([1., 2., 3.]), array([1., 0., 0.]))
    """
    if hasattr(bs, "columns"):
        raise InputError("bs is a table; pass its columns as [bs[name] for name in bs.columns]")
    if is_dict(bs):
        raise InputError("bs is a dict; pass a list with one b for each problem")
    if not np.iterable(bs):
        raise InputError(f"bs must be a list or an array of right-hand sides, not {bs!r}")
    sides = list(bs)
    sides = [_in_order_of(sides[0], b) for b in sides]
    solver = choices.strategy("solver", options.pop("solver", "auto"), Solver)
    wants_model = solver == Auto() and len(sides) > 1 and options.get("guide") is None
    each = _for_each(options, len(sides))
    results: list[Result] = []
    for index, b in enumerate(sides):
        own = {name: values[index] for name, values in each.items()}
        first = ModelFirst() if wants_model else solver
        try:
            results.append(solve(A, b, *args, solver=first, **{**options, **own}))
        except (InputError, Interrupted) as error:
            error.add_note(f"This was at bs[{index}].")
            error.results = results  # type: ignore[union-attr]
            raise
        wants_model &= not results[-1].stages  # a b that the start solves has taught nothing
        if results[-1].model is not None and solver.keeps_model:
            options["model"] = results[-1].model
    return results


def _in_order_of(first: Any, b: Any) -> Any:
    """The rows of the model follow the keys of the first b."""
    is_alike = is_dict(first) and is_dict(b) and set(first) == set(b)
    return {key: b[key] for key in first} if is_alike else b


def _for_each(options: dict[str, Any], count: int) -> dict[str, list[Any]]:
    """The options that differ from one b to the next."""
    each = {}
    for name in ("noise_level", "truth"):
        if is_dict(options.get(name)):
            raise InputError(f"{name} is a dict; pass a list with one entry for each b")
        if np.iterable(options.get(name)):
            each[name] = list(options[name])
            if len(each[name]) != count:
                raise InputError(f"{name} has {len(each[name])} entries, but bs has {count}")
    if isinstance(path := options.get("checkpoint"), str | os.PathLike):
        each["checkpoint"] = [f"{os.fspath(path)}.{index}" for index in range(count)]
    return each
