"""The arrays in a file, known by name and shape before they are loaded, and the choice of one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from adjfree.io.compressed import check_indices
from adjfree.io.faults import Fault, listed, parsing, quoted, spelled
from adjfree.io.limits import check_size
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import is_finite, working_type


@dataclass(frozen=True)
class Variable:
    """A numeric array. The only array of a format without names has the name ""."""

    name: str
    shape: tuple[int, ...]
    fetch: Callable[[], Any]
    note: str = ""
    has_exact_shape: bool = False  # else a row or a column stands for a vector
    column_names: tuple[str, ...] = ()  # from a table's header

    @classmethod
    def holding(cls, name: str, array: Any, note: str = "") -> "Variable":
        return cls(name, array.shape, lambda: array, note)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=1)

    def __str__(self) -> str:
        return f"{quoted(self.name) if self.name else 'the array'} ({spelled(self.shape)})"

    def load(self, wanted: Wanted) -> Any:
        """Floats in native byte order, as an ndarray or, if a matrix is wanted, perhaps CSR."""
        if not self.size:
            raise Fault(f"{self} is empty.")
        array = self.fetch()
        if array.dtype.kind not in "biufc":
            raise Fault(f"{self} does not hold numbers.")
        dtype = working_type(array.dtype.newbyteorder("="))
        if scipy.sparse.issparse(array):
            array = _checked_csr(array, dtype)
            if wanted.kind != "matrix":
                check_size(self.shape, self.size, self.size * dtype.itemsize)
                array = array.toarray()
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                array = np.asarray(array, dtype)
        self._check_values(array, wanted)
        return array

    def _check_values(self, array: Any, wanted: Wanted) -> None:
        values = array.data if scipy.sparse.issparse(array) else array
        if is_finite(values) or wanted.admits(values).all():
            return
        if scipy.sparse.issparse(array):
            entries = array.tocoo()
            first = wanted.admits(entries.data).argmin()
            value, place = entries.data[first], [axis[first] for axis in entries.coords]
        else:
            place = list(np.unravel_index(wanted.admits(array).argmin(), array.shape))
            value = array[tuple(place)]
        position = ", ".join(str(index + 1) for index in place)
        raise Fault(
            f"{self} has a NaN or infinite entry at ({position}), counted from 1."
            + (wanted.advice_on_gaps if np.isnan(value) else "")
        )


def check_dense_size(shape: tuple[int, ...], stored: np.dtype[Any]) -> None:
    """The stored array and, for integers and foreign byte orders, its conversion must fit."""
    wanted = working_type(stored.newbyteorder("="))
    size = stored.itemsize + (wanted.itemsize if wanted != stored else 0)
    check_size(shape, math.prod(shape), math.prod(shape) * size)


def choose(
    variables: Sequence[Variable],
    name: str | None,
    fits: Callable[[Variable], bool],
    wanted: str,
    field: str,
) -> Variable:
    """The variable called `name`; else SuiteSparse's Problem.`field`, or the only one that fits."""
    if not variables:
        raise Fault("it holds no array of numbers.")
    by_name = {variable.name: variable for variable in variables}
    content = listed([str(variable) for variable in variables])
    if name is not None:
        if "" in by_name:
            raise Fault(f"it holds one array and no variables, so {name!r} cannot be chosen.")
        spellings = (name, f"{name}.{field}", f"Problem.{name}")
        variable = next((by_name[each] for each in spellings if each in by_name), None)
        if variable is None:
            raise Fault(f"it has no array of numbers called {name!r}, only {content}.")
        if not fits(variable):
            raise Fault(f"expected {wanted}, but found {variable}.")
        return variable
    fitting = [variable for variable in variables if fits(variable)]
    if not fitting:
        raise Fault(f"expected {wanted}, but found {content}.")
    if by_name.get(f"Problem.{field}") in fitting:
        return by_name[f"Problem.{field}"]
    # Scalars stored beside the data do not compete with it, nor do vectors with a matrix.
    matrices = [variable for variable in fitting if not variable.is_vector] if field == "A" else []
    fitting = matrices or [variable for variable in fitting if variable.size > 1] or fitting
    if len(fitting) > 1:
        key = "problem.variable" if field == "A" else "problem.rhs_variable"
        raise Fault(
            f"several variables could be {wanted}: {listed([str(each) for each in fitting])}. "
            f"Name one with variable= (on the command line, {key}=)."
        )
    return fitting[0]


def _checked_csr(array: Any, dtype: np.dtype[Any]) -> Any:
    size = dtype.itemsize
    check_size(array.shape, array.nnz, array.nnz * (size + 4) + sum(array.shape) * size)
    with parsing("sparse matrix"):
        if hasattr(array, "indptr"):
            check_indices(array)
        return scipy.sparse.csr_array(array.astype(dtype, copy=False))
