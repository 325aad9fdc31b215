"""`Model`: what has been learned of an operator."""

import math
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree import registry
from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.core.picklable import PicklableOperator
from adjfree.core.structure import Parameters, Structure
from adjfree.learning import model_file
from adjfree.learning.box import MeteredBox
from adjfree.linalg.arrays import Array, epsilon, real_type
from adjfree.linalg.norms import estimated_column_norms
from adjfree.structures.composite.part import typed_product
from adjfree.structures.dense import Dense
from adjfree.structures.entries import pack
from adjfree.structures.orientation import as_stored


class Model(PicklableOperator):
    """A learned copy of A on flat vectors, with an adjoint: `model @ v` and `model.H @ y`.

    It comes from `learn`, from `Result.model` or from `Model.load`.

    Attributes
    ----------
    structure
        The name of its structure, such as "sparse".
    error
        ‖A v − model v‖ / ‖A v‖, measured on fresh random vectors.
    exact
        Whether the error is that of the evaluations' own rounding.
    evaluations
        What it cost to learn.
    calls_operator
        Whether each product is an evaluation of A, as for a symmetric model.
    precision
        The error of the evaluations as it was stated to `learn`, or 0.
    takes_complex
        Whether A was given complex vectors.
    x_shape, b_shape
        The shapes that A takes and returns.
    """

    precision: float = 0.0
    takes_complex: bool = False
    _geometry: Geometry | None = None  # for a refit

    def __init__(
        self,
        structure: str,
        family: Structure,
        parameters: Parameters,
        x_shape: tuple[int, ...],
        b_shape: tuple[int, ...],
        dtype: np.dtype[Any],
        *,
        error: float = math.inf,
        exact: bool = False,
        evaluations: int = 0,
        apply: Callable[[Array], Array] | None = None,
        precision: float = 0.0,
        takes_complex: bool = False,
        geometry: Geometry | None = None,
    ) -> None:
        super().__init__(dtype, (math.prod(b_shape), math.prod(x_shape)))
        self.structure, self.x_shape, self.b_shape = structure, x_shape, b_shape
        self.error, self.exact, self.evaluations = error, exact, evaluations
        self.precision, self.takes_complex, self._geometry = precision, takes_complex, geometry
        self._family, self._parameters = as_stored(structure, family, parameters), parameters
        adjoint = None if apply is None else family.live(parameters, apply)
        self.calls_operator = adjoint is not None
        if self.calls_operator:
            self._operator = LinearOperator(self.shape, apply, adjoint, dtype=dtype)

    @classmethod
    def from_matrix(
        cls, matrix: Any, x_shape: tuple[int, ...], b_shape: tuple[int, ...], evaluations: int = 0
    ) -> "Model":
        """The model that a pass gives, from a dense or sparse (m, d) `matrix`, which is not copied.

        `x_shape`, `b_shape` and `evaluations` become the attributes of those names.
        """
        facts = {"error": epsilon(matrix.dtype), "exact": True, "evaluations": evaluations}
        return cls("dense", Dense(), pack(matrix), x_shape, b_shape, matrix.dtype, **facts)  # type: ignore[arg-type]

    @classmethod
    def _on_box(
        cls, box: MeteredBox, structure: str, family: Structure, parameters: Parameters
    ) -> "Model":
        """A model of the box's operator that has not been measured yet."""
        layout = box.x_shape, box.b_shape, box.image_type
        model = cls(structure, family, parameters, *layout, apply=box.apply, geometry=box.geometry)
        model.precision, model.takes_complex = box.stated_precision, box.dtype.kind == "c"
        return model

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read what `save` wrote to `path`. The package of its structure must be installed."""
        path = Path(path)
        facts, parameters = model_file.read(path)
        try:
            family = registry.create("structure", facts["structure"])
        except InputError as error:
            raise InputError(f"the model {path} cannot be used: {error}") from error
        try:
            model = cls(family=family, parameters=parameters, **facts)
            if model._operator.shape != model.shape:
                raise ValueError(f"its arrays do not make an operator of the shape {model.shape}")
        except Exception as error:  # whatever edited numbers may lead a structure to
            raise model_file.damaged(path, error) from error
        return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to the file `path`. A crash leaves the old file or the new one."""
        if self.calls_operator:
            raise InputError(
                f"a {self.structure} model is A itself, so there is nothing to save; "
                'learn(..., structure="dense") gives one that can be saved'
            )
        facts = {name: getattr(self, name) for name in model_file.FACTS}
        model_file.write(Path(path), facts | {"geometry": self._geometry}, self._parameters)

    def refit(
        self, A: Any, *, max_evals: int | None = None, rng: int | np.random.Generator | None = None
    ) -> "Model":
        """A model of another operator that has the pattern of this one, but other numbers.

        Finding a pattern (windows, sparsity, strides, edges) is the dear part of learning, and a
        refit skips it. The new model is tested like any other. If A turns out to have another
        pattern, the missing entries are added, or A is learned anew. This model is not changed.

        Parameters
        ----------
        A
            As for `solve`. It gets vectors of the shape and the type that this model was learned
            with, and is taken to have the same `precision` and `points`.
        max_evals
            A budget. When it ends, the best model so far is returned; see `exact`.
        rng
            A seed or a NumPy generator.

        Raises
        ------
        InputError
            For bad input, and if no model fits the budget.
        OperatorError, Interrupted
            If A fails, and on Ctrl-C.

        Examples
        --------
        >>> from adjfree import learn
        >>> model = learn(lambda x: np.diff(x) * np.arange(1, 1000), x_shape=1000, rng=0)
        >>> newer = model.refit(lambda x: x[1:] + x[:-1] * np.arange(1, 1000), rng=0)
        >>> newer.exact, newer.evaluations
        (True, 8)
        """
        # That layer reads the user's A, and imports this one.
        from adjfree.api.learning import refit

        return refit(self, A, max_evals, rng)

    def _live_on(self, apply: Callable[[Array], Array]) -> "Model":
        """The same model, calling `apply` in place of the operator that it was learned from."""
        facts = {name: getattr(self, name) for name in model_file.FACTS}
        return Model(family=self._family, parameters=self._parameters, apply=apply, **facts)

    @cached_property
    def matrix(self) -> Any:
        """The entries as an array or a sparse array, if that is how they are held; else None."""
        return self._family.matrix(self._parameters, self.x_shape, self.b_shape)

    @cached_property
    def column_norms(self) -> Array:
        """The norm of each column: exact if the structure knows it, else estimated."""
        norms = self._family.column_norms(self._parameters, self.x_shape, self.b_shape)
        if norms is not None:
            return np.asarray(norms, float).reshape(-1)
        return estimated_column_norms(self.rmatvec, self.shape[0], real_type(self.dtype))

    @property
    def is_live(self) -> bool:
        """Another name for `calls_operator`."""
        return self.calls_operator

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._parameters.values())

    def __repr__(self) -> str:
        quality = "exact" if self.exact else "inexact"
        return (
            f"<{self.structure} model, {self.x_shape} -> {self.b_shape}, {self.dtype}, {quality} "
            f"with error {self.error:.1e}, from {self.evaluations} evaluations>"
        )

    def _derived_attributes(self) -> tuple[str, ...]:
        return ("matrix",) if self.calls_operator else ("matrix", "_operator")

    @cached_property
    def _operator(self) -> LinearOperator:
        return self._family.operator(self._parameters, self.x_shape, self.b_shape)

    def _matvec(self, x: Array) -> Array:
        return typed_product(self._operator.matvec, self.dtype, x.reshape(-1))

    def _rmatvec(self, y: Array) -> Array:
        return typed_product(self._operator.rmatvec, self.dtype, y.reshape(-1))
