"""The parts from which a model can be made, and how a tree of them is held as plain arrays.

Each part stores its kind as text under "part". The arrays of its i-th inner part have the
prefix "i.", so a whole tree is one flat dictionary, which a model's file holds as it is.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree import registry
from adjfree.core.structure import Parameters, Structure
from adjfree.linalg.arrays import Array, working_type
from adjfree.linalg.norms import column_norms
from adjfree.structures import entries

KIND = "part"


class Part(ABC):
    """A linear map on flat vectors, with its adjoint. `parts` are those that it is made of."""

    kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["Part"]]] = {}
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    parts: tuple["Part", ...] = ()

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Part._kinds[cls.kind] = cls

    @abstractmethod
    def matvec(self, x: Array) -> Array: ...

    @abstractmethod
    def rmatvec(self, y: Array) -> Array: ...

    def column_norms(self) -> Array | None:
        """The exact norm of each column, or None if only products could tell it."""
        matrix = self.matrix()
        return None if matrix is None else column_norms(matrix)

    def matrix(self) -> Any:
        """The entries, if they take about as little room as the part itself; else None."""
        return None

    @property
    def parameters(self) -> Parameters:
        """The whole tree as plain arrays, for a `Fit`."""
        arrays = {KIND: _encoded(self.kind), **self._arrays()}
        for at, part in enumerate(self.parts):
            arrays |= prefixed(str(at), part.parameters)
        return arrays

    @staticmethod
    def from_parameters(parameters: Parameters) -> "Part":
        """The inverse of `parameters`. Other keys are ignored, so a structure may add its own."""
        parts: list[Part] = []
        while f"{len(parts)}.{KIND}" in parameters:
            parts.append(Part.from_parameters(under(str(len(parts)), parameters)))
        return Part._kinds[_decoded(parameters[KIND])]._restore(parameters, parts)

    @classmethod
    def is_root_of(cls, parameters: Parameters) -> bool:
        """Whether these are the parameters of a part of this kind."""
        return KIND in parameters and _decoded(parameters[KIND]) == cls.kind

    def _arrays(self) -> Parameters:
        """What is stored beside the inner parts."""
        return {}

    @classmethod
    def _restore(cls, arrays: Parameters, parts: list["Part"]) -> Self:
        return cls(*parts)


class Diagonal(Part):
    """A gain for each entry."""

    kind = "diagonal"

    def __init__(self, gains: Array) -> None:
        self.gains = gains.reshape(-1)
        self.shape, self.dtype = (gains.size, gains.size), gains.dtype

    def matvec(self, x: Array) -> Array:
        return np.asarray(self.gains * x)

    def rmatvec(self, y: Array) -> Array:
        return np.asarray(self.gains.conj() * y)

    def column_norms(self) -> Array:
        return np.asarray(np.abs(self.gains), float)

    def matrix(self) -> Any:
        return sparse.diags_array(self.gains, format="csr")

    def _arrays(self) -> Parameters:
        return {"gains": self.gains}

    @classmethod
    def _restore(cls, arrays: Parameters, parts: list[Part]) -> Self:
        return cls(arrays["gains"])


class Tabulated(Part):
    """A dense or a sparse matrix, entry by entry."""

    kind = "explicit"

    def __init__(self, matrix: Any) -> None:
        self._matrix, self.shape, self.dtype = matrix, matrix.shape, matrix.dtype
        self._operator = entries.products(matrix)

    def matvec(self, x: Array) -> Array:
        return np.asarray(self._operator.matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return np.asarray(self._operator.rmatvec(y))

    def matrix(self) -> Any:
        return self._matrix

    def _arrays(self) -> Parameters:
        return entries.pack(self._matrix)

    @classmethod
    def _restore(cls, arrays: Parameters, parts: list[Part]) -> Self:
        return cls(entries.unpack(arrays))


class Fitted(Part):
    """A model of the structure that has this `name` in the registry; `arrays` are its `Fit`'s."""

    kind = "fitted"

    def __init__(
        self,
        name: str,
        arrays: Parameters,
        x_shape: tuple[int, ...],
        b_shape: tuple[int, ...],
        dtype: np.dtype[Any],
    ) -> None:
        self.name, self.arrays, self.x_shape, self.b_shape = name, arrays, x_shape, b_shape
        self.shape, self.dtype = (math.prod(b_shape), math.prod(x_shape)), np.dtype(dtype)
        self.structure: Structure = registry.create("structure", name)

    def matvec(self, x: Array) -> Array:
        return typed_product(self.operator.matvec, self.dtype, x)

    def rmatvec(self, y: Array) -> Array:
        return typed_product(self.operator.rmatvec, self.dtype, y)

    def column_norms(self) -> Array | None:
        norms = self.structure.column_norms(self.arrays, self.x_shape, self.b_shape)
        return None if norms is None else np.asarray(norms, float).reshape(-1)

    def matrix(self) -> Any:
        return self.structure.matrix(self.arrays, self.x_shape, self.b_shape)

    @cached_property
    def operator(self) -> LinearOperator:
        operator = self.structure.operator(self.arrays, self.x_shape, self.b_shape)
        if operator.shape != self.shape:
            raise ValueError(f"a {self.name} part does not have the shape {self.shape}")
        return operator

    def _arrays(self) -> Parameters:
        shapes = {"x_shape": np.array(self.x_shape), "b_shape": np.array(self.b_shape)}
        names = {"structure": _encoded(self.name), "dtype": _encoded(self.dtype.name)}
        return names | shapes | prefixed("fit", self.arrays)

    @classmethod
    def _restore(cls, arrays: Parameters, parts: list[Part]) -> Self:
        x_shape, b_shape = (tuple(arrays[name].tolist()) for name in ("x_shape", "b_shape"))
        dtype = working_type(np.dtype(_decoded(arrays["dtype"])))
        return cls(_decoded(arrays["structure"]), under("fit", arrays), x_shape, b_shape, dtype)


def typed_product(product: Callable[[Array], Array], dtype: np.dtype[Any], vector: Array) -> Array:
    """A product of a model of this type: it is given floats, and a real model real ones."""
    vector = np.asarray(vector, working_type(dtype, vector.dtype))
    if dtype.kind == "c":
        return product(vector)
    if vector.dtype.kind == "c":
        real, imaginary = product(vector.real.copy()), product(vector.imag.copy())
        return np.asarray(real.real + 1j * imaginary.real)
    return np.ascontiguousarray(product(vector).real)


def prefixed(prefix: str, parameters: Parameters) -> Parameters:
    return {f"{prefix}.{name}": array for name, array in parameters.items()}


def under(prefix: str, parameters: Parameters) -> Parameters:
    """The inverse of `prefixed`, which leaves out all other keys."""
    start = f"{prefix}."
    return {key[len(start) :]: array for key, array in parameters.items() if key.startswith(start)}


def _encoded(text: str) -> Array:
    return np.frombuffer(text.encode(), np.uint8)


def _decoded(array: Array) -> str:
    return array.tobytes().decode()
