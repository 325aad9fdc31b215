"""Operators that are their own transpose, or their own conjugate transpose."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.errors import InputError
from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters, Structure
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.structures.entries import vector_bytes

# Learning is free, but every product is an evaluation. So the forecast is that of a long solve,
# which lets any model that needs A no more go first, unless it is nearly as dear as a pass.
_LONG_SOLVE, _PASS_SHARE = 1000, 0.4


@dataclass(frozen=True)
class Symmetric(Structure):
    """Aᴴ = A or Aᵀ = A, to rounding. The model is A itself, so it cannot be saved."""

    def forecast(self, box: BlackBox) -> Forecast | None:
        if box.m != box.d:
            return None
        first, image = box.sample
        second = box.rng.standard_normal(box.d, first.dtype)
        (other,) = box.images([second])
        # uᵀAv − vᵀAu is about ‖A − Aᵀ‖_F, and ‖Av‖ about ‖A‖_F. Single precision must not add.
        size = max(norm(image), norm(other)) or 1.0
        one, two = (
            u.astype(float) @ divided(Av, size) for u, Av in ((second, image), (first, other))
        )
        is_hermitian = abs(one - two.conjugate()) <= box.tolerance
        if not is_hermitian and abs(one - two) > box.tolerance:
            return None
        box.notes["is hermitian"] = is_hermitian
        evaluations = min(_LONG_SOLVE, _PASS_SHARE * box.d, box.left)
        return Forecast(int(evaluations), vector_bytes(box))

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        yield Fit({"hermitian": np.array(box.notes["is hermitian"])})

    def live(
        self, parameters: Parameters, apply: Callable[[Array], Array]
    ) -> Callable[[Array], Array]:
        return apply if parameters["hermitian"] else lambda y: apply(y.conj()).conj()

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        raise InputError("a symmetric model is A itself, and has no products without it")
