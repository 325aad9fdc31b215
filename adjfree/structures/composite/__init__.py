"""Models that are made of other models.

A structure derives from `Composite` and yields, say, `Fit(Product(gains, blur).parameters)`.
Its products, column norms, matrix and file then follow from the parts.
"""

from collections.abc import Iterator
from typing import Any

from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import Parameters, Structure
from adjfree.linalg.arrays import Array
from adjfree.structures.composite.combinations import Inverse, Product, Rearranged, Stack, Sum
from adjfree.structures.composite.part import Diagonal, Fitted, Part, Tabulated

__all__ = [
    "Composite",
    "Diagonal",
    "Fitted",
    "Inverse",
    "Part",
    "Product",
    "Rearranged",
    "Stack",
    "Sum",
    "Tabulated",
]


class Composite(Structure):
    """A structure whose parameters are those of a `Part`."""

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        part = Part.from_parameters(parameters)
        _prepare(part)
        return LinearOperator(part.shape, part.matvec, part.rmatvec, dtype=part.dtype)

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array | None:
        return Part.from_parameters(parameters).column_norms()

    def matrix(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Any:
        return Part.from_parameters(parameters).matrix()

    def rounding_error(self, parameters: Parameters) -> float:
        fitted = (
            part for part in _within(Part.from_parameters(parameters)) if isinstance(part, Fitted)
        )
        return max((part.structure.rounding_error(part.arrays) for part in fitted), default=0.0)


def _within(part: Part) -> Iterator[Part]:
    """The part itself, after all those that it is made of."""
    for inner in part.parts:
        yield from _within(inner)
    yield part


def _prepare(part: Part) -> None:
    """Build what the products need, so that a damaged file is refused when it is loaded."""
    for each in _within(part):
        if isinstance(each, Fitted):
            _ = each.operator
        elif isinstance(each, Inverse):
            _ = each.factors
