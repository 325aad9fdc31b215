"""From the user's weights, bounds, penalty and strength to the objective."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree import registry
from adjfree.api.arguments import Statement
from adjfree.api.bounds import checked_bounds
from adjfree.api.choices import name_of
from adjfree.api.loss import checked_loss
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.core.penalty import Penalty
from adjfree.engine.solver import Solver
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.objective import Objective
from adjfree.penalties.tikhonov import Tikhonov

_DOT_TEST = 1e-5  # single precision passes; a wrong transpose misses by about 1/√rows


def checked_objective(given: Statement, geometry: Geometry, noise_level: float = 0.0) -> Objective:
    damp = checks.number("damp", given.damp)
    data, weights = data_and_weights(given.b, given.weights)
    bounds = None if given.bounds is None else checked_bounds(given.bounds, geometry.shape)
    strength = _strength(given.strength)
    if given.penalty is None and strength is not None:
        raise InputError("strength= needs a penalty=, such as 'ridge', 'smooth', 'tv' or 'l1'")
    plain = Objective(
        data,
        geometry.shape,
        weights,
        damp,
        bounds,
        noise_level=noise_level,
        loss=checked_loss(given, data, weights),
    )
    if given.penalty is None:
        return plain
    penalty = _penalty(given.penalty)
    return replace(
        plain,
        operators=operators_of(penalty, geometry),
        quadratic=penalty.quadratic,
        penalty_name=type(penalty).__name__,
        strength=strength,
    )


def check_ability(solver: Solver, objective: Objective) -> None:
    """Refuse a solver that can only take steps where the objective needs more."""
    if not (objective.is_least_squares or solver.keeps_model):
        wish = "choose a strength" if objective.chooses_strength else "take this penalty"
        wish = wish if objective.loss is None else "take a loss"
        wish = wish if objective.bounds is None else "keep to bounds"
        raise InputError(f"the solver {name_of(solver)} cannot {wish}; auto and capture can")


def check_unknowns(objective: Objective, dtype: np.dtype[Any]) -> None:
    """Refuse bounds once the unknowns have turned out complex."""
    if objective.bounds is not None and dtype.kind == "c":
        raise InputError(
            "bounds need real unknowns, but A, b or x0 is complex; a real x0 keeps x real"
        )


def operators_of(penalty: Penalty, geometry: Geometry) -> tuple[Any, ...]:
    """The penalty's linear maps, each as a sparse array or a LinearOperator."""
    name = "penalty" if isinstance(penalty, Tikhonov) else f"the penalty {type(penalty).__name__}"
    x_shape = geometry.shape
    given = penalty.operators(x_shape) if geometry.is_plain else penalty.operators_on(geometry)
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"{name} must return a list of one or more matrices from operators()")
    operators = tuple(_linear_map(name, each, math.prod(x_shape)) for each in given)
    if not penalty.quadratic and len({each.shape for each in operators}) > 1:
        shapes = ", ".join(str(each.shape) for each in operators)
        raise InputError(f"the operators of {name} must have equally many rows, not {shapes}")
    return operators


def data_and_weights(b: Any, weights: Any) -> tuple[Array, Array | None]:
    """b with 0 for its missing entries, and flat weights that are 0 there, or None."""
    if weights is None and not np.ma.is_masked(b):
        try:
            return checks.finite_array("b", b), None
        except InputError as error:
            if "NaN" in str(error):
                raise InputError(f"{error}; weights=np.isfinite(b) marks it as missing") from None
            raise
    data = checks.numeric_array("b", np.ma.getdata(b) if np.ma.isMaskedArray(b) else b)
    flat = checks.broadcast("weights", 1.0 if weights is None else weights, data.shape, "b")
    checks.finite_array("weights", flat.reshape(data.shape))
    if (flat < 0).any():
        raise InputError(
            f"weights must not be negative, {checks.first_index(flat < 0, data.shape)}"
        )
    if np.ma.is_masked(b):
        flat[np.ma.getmaskarray(b).reshape(-1)] = 0
    if not flat.any():
        raise InputError("no data are left: every entry of b is masked or has the weight 0")
    data = np.where(flat.reshape(data.shape) > 0, data, np.zeros((), data.dtype))
    return checks.finite_array("b, where its weight is not 0,", data), flat


def _strength(strength: Any) -> float | None:
    if not isinstance(strength, str):
        return checks.number("strength", strength)
    if strength != "auto":
        raise InputError(f"strength must be 'auto' or a number, not {strength!r}")
    return None


def _penalty(penalty: Any) -> Penalty:
    if isinstance(penalty, str):
        penalty = registry.create("penalty", penalty)
    if isinstance(penalty, Penalty):
        return penalty
    if isinstance(penalty, list | tuple) or getattr(penalty, "shape", None):
        return Tikhonov(penalty)
    raise InputError(
        "penalty must be a name such as 'smooth', a matrix, an operator with matvec and rmatvec, "
        f"or an instance of adjfree.Penalty, not {penalty!r}"
    )


def _linear_map(name: str, given: Any, d: int) -> Any:
    is_operator = hasattr(given, "matvec") and hasattr(given, "shape")
    if not is_operator and not sparse.issparse(given):
        given = checks.finite_array(name, given)
    shape = tuple(map(int, given.shape))
    if len(shape) != 2 or shape[1] != d or not shape[0]:
        raise InputError(f"{name} has the shape {shape}, but needs rows and {d} columns, as x has")
    if is_operator:
        return _operator(name, given, shape)
    matrix = sparse.csr_array(given.astype(np.result_type(given.dtype, float)))
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds NaN or inf")
    return matrix


def _operator(name: str, given: Any, shape: tuple[int, ...]) -> LinearOperator:
    """The operator on flat vectors, once its transpose has passed the dot test."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(shape[1]), rng.standard_normal(shape[0])
    image = checks.finite_array(f"what {name} returned", given.matvec(x)).reshape(-1)
    dtype = np.result_type(image.dtype, getattr(given, "dtype", None), float)
    try:
        pulled = np.ravel(given.rmatvec(y.astype(dtype)))
    except (NotImplementedError, AttributeError, TypeError, RecursionError):
        raise InputError(f"{name} needs its transpose, rmatvec; or pass a matrix") from None
    if not abs(np.vdot(y, image) - np.vdot(pulled, x)) <= _DOT_TEST * norm(image.astype(dtype)):
        raise InputError(f"the rmatvec of {name} is not the transpose of its matvec")

    def flat(function: Any) -> Any:
        def apply(vector: Array) -> Array:
            if vector.dtype.kind == "c" and dtype.kind != "c":  # it may drop imaginary parts
                return apply(vector.real) + 1j * apply(vector.imag)
            return np.array(function(vector.astype(dtype).ravel()), dtype).ravel()

        return apply

    return LinearOperator(shape, flat(given.matvec), flat(given.rmatvec), dtype=dtype)
