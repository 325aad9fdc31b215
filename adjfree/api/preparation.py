"""From a Statement to checked arrays and an Operator, without an evaluation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from adjfree.api import containers
from adjfree.api.arguments import Statement
from adjfree.api.bounds import remark_on_pairs
from adjfree.api.data_in_parts import with_packed_b
from adjfree.api.geometry import checked_geometry
from adjfree.api.named_unknowns import with_packed_x
from adjfree.api.objective import checked_objective
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.core.operator import Operator
from adjfree.core.stop import StopCriterion
from adjfree.linalg.arrays import Array
from adjfree.linalg.objective import Objective
from adjfree.operators.convert import as_operator
from adjfree.operators.parts import Parts


@dataclass(frozen=True, eq=False)
class Prepared:
    """A checked problem.

    `truth` is flat. `remark` is a sentence on the arguments for the result's message, or empty.
    `x_parts` is None unless x0 was a dict; it packs further arguments that are given like x0.
    `names` are the labels of a vector x, such as the columns of a DataFrame.
    """

    operator: Operator
    geometry: Geometry
    x0: Array | None
    objective: Objective
    truth: Array | None
    guide: Callable[[Array], Any] | None
    adjoint: Callable[[Array], Any] | None
    remark: str
    x_parts: Parts | None
    names: tuple[str, ...]


def prepare(statement: Statement, stop: StopCriterion) -> Prepared:
    for name, function in (("guide", statement.guide), ("adjoint", statement.adjoint)):
        if function is not None:
            checks.function(name, function)
    given = in_arrays(statement)
    operator, geometry, x0 = prepare_operator(given)
    objective = checked_objective(given, geometry, stop._limits(0.0).noise)
    b = objective.b
    if operator.shape[0] not in (-1, b.size):
        raise InputError(f"b has the shape {b.shape}, but A has the shape {operator.shape}")
    truth = None if given.truth is None else _flat_truth(given.truth, geometry.shape)
    remark = "" if given.x_parts else remark_on_pairs(statement.bounds, geometry.shape)
    guide, adjoint = given.guide, given.adjoint
    return Prepared(
        operator,
        geometry,
        x0,
        objective,
        truth,
        guide,
        adjoint,
        remark,
        given.x_parts,
        _names(given),
    )


def in_arrays(statement: Statement) -> Statement:
    """The same problem with one bare array for each argument that is like x or like b."""
    return containers.plain(with_packed_b(with_packed_x(statement)))


def prepare_operator(statement: Statement) -> tuple[Operator, Geometry, Array | None]:
    """The part that needs no b: A, where its unknowns lie, and x0."""
    statement = with_packed_x(statement)
    x0 = None if statement.x0 is None else checks.finite_array("x0", statement.x0)
    operator, shape = as_operator(
        statement.A, statement.x_shape, x0, statement.layout, statement.b_parts
    )
    packing = None if statement.x_parts is None else statement.x_parts.packing
    return operator, checked_geometry(shape, statement.channel_axis, statement.points, packing), x0


def _names(statement: Statement) -> tuple[str, ...]:
    axes = statement.layout[1].axes
    return tuple(map(str, axes[0].labels)) if len(axes) == 1 and axes[0].labels is not None else ()


def _flat_truth(truth: object, x_shape: tuple[int, ...]) -> Array:
    solution = checks.finite_array("truth", truth)
    if solution.size != math.prod(x_shape):
        raise InputError(f"truth has the shape {solution.shape}, but x has the shape {x_shape}")
    return solution.reshape(-1)
