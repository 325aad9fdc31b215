"""The contract of structures."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from adjfree.api.learning import open_box
from adjfree.core.structure import Fit, Forecast, Structure
from adjfree.learning.box import MeteredBox
from adjfree.learning.model import Model
from adjfree.learning.search import allowed_for
from adjfree.learning.validation import measure
from adjfree.linalg.arrays import norm
from adjfree.testing.strategies import _blaming, _require

_SHAPE = (24, 30)  # of the standard examples: large enough for the tests to tell them apart
_TEST_EVALUATIONS = 12  # every solve that looks for a structure pays for every test
_MOST_FITS = 8  # refinements are followed no further
_COLUMNS = 5  # whose norms are checked
_ROUNDING = 1e-4  # leaves room for single precision


def check_structure(
    structure: Structure,
    A: Any = None,
    x_shape: int | Sequence[int] | None = None,
    *,
    x0: ArrayLike | None = None,
) -> None:
    """Check a structure on an A of its family. `A`, `x_shape` and `x0` are as for `learn`.

    Without A it is checked on those of a few standard operators that its test accepts.

    - It is immutable, and its test takes at most 12 evaluations, on a dense matrix too.
    - Each step keeps roughly to its forecast, and a seed repeats it.
    - A model consists of numeric arrays; its adjoint, column norms and matrix agree with it.
    - One of its models of A is exact.
    """
    with _blaming(structure, Structure), np.errstate(all="ignore"):
        standard = [(function, _SHAPE, None) for function in _standard_operators()]
        examples = standard if A is None else [(A, x_shape, x0), standard[-1]]
        learned = [_check_example(structure, example) for example in examples]
        if A is None:
            _require(any(learned), "learns no standard operator exactly; pass one of its family")
        else:
            _require(learned[0], "gives no exact model of A")


def _standard_operators() -> Iterator[Any]:
    """The identity, a diagonal, a masked FFT, one of rank one and, last, a dense matrix."""
    rng, d = np.random.default_rng(0), math.prod(_SHAPE)
    weights, dense = rng.standard_normal(_SHAPE), rng.standard_normal((d // 2, d))
    yield lambda x: x
    yield lambda x: weights * x
    yield lambda x: fft.fft2(x)[weights > 0]
    yield lambda x: weights * np.sum(weights * x)
    yield lambda x: dense @ x.ravel()


def _check_example(structure: Structure, example: tuple[Any, Any, Any]) -> bool:
    """Whether the structure learns it exactly."""
    box, forecast = _tested(structure, example)
    if forecast is None:
        return False
    before, fits = box.spent, iter(structure.learn(box))
    for count in range(_MOST_FITS):
        if forecast is None or (fit := next(fits, None)) is None:
            break
        _require(isinstance(fit, Fit), f"must yield a Fit, not {fit!r}")
        _require(
            (cost := box.spent - before) <= allowed_for(forecast.evaluations),
            f"takes {cost} evaluations for a step that it forecast at {forecast.evaluations}",
        )
        _check_arrays(fit)
        if count == 0:
            _check_repeating(structure, example, fit)
        model = Model._on_box(box, "", structure, fit.parameters)
        _check_model(structure, fit, model, box)
        if measure(box, model).exact:
            return True
        before, forecast = box.spent, fit.refinement
    return False


def _tested(
    structure: Structure, example: tuple[Any, Any, Any]
) -> tuple[MeteredBox, Forecast | None]:
    box = open_box(*example, rng=0)
    forecast = structure.forecast(box)
    _require(
        isinstance(forecast, Forecast | None), f"must forecast a Forecast or None, not {forecast!r}"
    )
    _require(box.spent <= _TEST_EVALUATIONS, f"spends {box.spent} evaluations on its test")
    return box, forecast


def _check_arrays(fit: Fit) -> None:
    for name, array in fit.parameters.items():
        is_numeric = isinstance(array, np.ndarray) and array.dtype.kind in "biufc"
        _require(is_numeric, f"keeps {name!r}, which is no numeric array and cannot be saved")


def _check_repeating(structure: Structure, example: tuple[Any, Any, Any], fit: Fit) -> None:
    again = next(iter(structure.learn(_tested(structure, example)[0])), Fit({})).parameters
    _require(
        all(np.array_equal(array, again.get(name, ())) for name, array in fit.parameters.items()),
        "gives another model for the same seed, so a checkpoint cannot resume it; "
        "draw from box.rng only, and keep nothing between runs",
    )


def _check_model(structure: Structure, fit: Fit, model: Model, box: MeteredBox) -> None:
    rng = np.random.default_rng(0)
    v, y = rng.standard_normal(box.d), rng.standard_normal(box.m)
    if box.image_type.kind == "c":
        v, y = v + 1j * rng.standard_normal(box.d), y + 1j * rng.standard_normal(box.m)
    image = model @ v
    slack = _ROUNDING * norm(image)
    gap = abs(np.vdot(y, image) - np.vdot(model.H @ y, v))
    _require(gap <= slack, "has an adjoint that fails the dot test")
    if model.calls_operator:
        return
    if (matrix := model.matrix) is not None:
        is_matrix = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
        _require(
            is_matrix and matrix.shape == model.shape and norm(matrix @ v - image) <= slack,
            "has a matrix that is not its operator",
        )
    if structure.column_norms(fit.parameters, box.x_shape, box.b_shape) is not None:
        for index in rng.integers(box.d, size=_COLUMNS):
            gap = abs(norm(model @ (np.arange(box.d) == index)) - model.column_norms[index])
            _require(gap <= _ROUNDING * model.column_norms.max(), "has wrong column norms")
