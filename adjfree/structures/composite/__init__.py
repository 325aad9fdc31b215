"""Models that are made of other models.

A structure derives from `Composite` and yields, say, `Fit(Product(gains, blur).parameters)`.
Its products, column norms, matrix and file then follow from the parts.
"""

from typing import Any

from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import Parameters, Structure
from adjfree.linalg.arrays import Array
from adjfree.structures.composite.combinations import Inverse, Product, Rearranged, Stack, Sum
from adjfree.structures.composite.part import Diagonal, Explicit, Fitted, Part

__all__ = [
    "Composite",
    "Diagonal",
    "Explicit",
    "Fitted",
    "Inverse",
    "Part",
    "Product",
    "Rearranged",
    "Stack",
    "Sum",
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


def _prepare(part: Part) -> None:
    """Build what the products need, so that a damaged file is refused when it is loaded."""
    for inner in part.parts:
        _prepare(inner)
    if isinstance(part, Fitted):
        _ = part.operator
    elif isinstance(part, Inverse):
        _ = part.factors
