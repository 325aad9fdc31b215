"""`Uncertainty`: a distribution about x, in the user's units, shape and container."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.core import checks
from adjfree.core.packing import Packing
from adjfree.linalg.arrays import Array

if TYPE_CHECKING:  # they are slow to import
    from adjfree.posterior.approximation import Approximation
    from adjfree.posterior.inference import Inference


class Uncertainty:
    """How far the truth may lie from the x of a result. It comes from `uncertainty`.

    Attributes
    ----------
    std
        The standard error of each unknown, in the shape and the container of x. It is `inf` for an
        unknown that neither the data nor the penalty determine. For a complex unknown it is the
        root of the summed variances of the two parts.
    covariance
        A SciPy `LinearOperator` on the flat x; for a dict, on its entries in turn. It has no
        meaning for combinations of unknowns that are undetermined.
    sigma
        The deviation of one weighted datum: as given, from `noise_level`, or from the residual.
    strength
        The strength of the penalty that the figures hold for, or None. If the run chose its own,
        that of a quadratic penalty is estimated anew.
    precision
        The relative standard error of `std` itself: 0 if it is exact, and typically 0.04 to 0.1 if
        it comes from samples.
    message
        In words, how the figures were found and what to keep in mind.
    """

    def __init__(
        self,
        x: Any,
        approximation: "Approximation",
        inference: "Inference",
        rng: np.random.Generator,
        message: str,
    ) -> None:
        self._deviation, self._rng, self._is_dict = inference.deviation, rng, isinstance(x, dict)
        self._x, self._unit = approximation.problem.x, approximation.x_unit
        parts = {key: np.asarray(part) for key, part in (x if self._is_dict else {0: x}).items()}
        self._packing = Packing(tuple(parts), tuple(part.shape for part in parts.values()))
        self._is_complex = [part.dtype.kind == "c" for part in parts.values()]
        self._joining = _joining(parts)
        squares = abs(self._joining) @ inference.deviation.mean_squares
        is_undetermined = abs(self._joining) @ inference.undetermined > 0
        self.std = self._like_x(np.where(is_undetermined, math.inf, self._unit * np.sqrt(squares)))
        self.sigma: float = inference.noise.sigma * approximation.sigma_unit
        self.strength = inference.strength
        self.precision = inference.deviation.precision
        self.message = message

    @cached_property
    def covariance(self) -> LinearOperator:
        joining, moment = self._joining, self._deviation.moment_product

        def product(vector: Array) -> Array:
            pulled = joining.T.conj() @ np.ravel(vector)
            image = moment(pulled.real.astype(float))
            if pulled.dtype.kind == "c":
                image = image + 1j * moment(pulled.imag.astype(float))
            return np.asarray(joining @ image * self._unit * self._unit)

        size = joining.shape[0]
        return LinearOperator((size, size), product, product, dtype=joining.dtype)

    def sample(self, n: int) -> Any:
        """Plausible solutions, drawn anew in each call.

        Parameters
        ----------
        n
            How many.

        Returns
        -------
        array or dict
            Like x, with the samples along a new first axis. They all fit the data, but their
            spread does not show that of an unknown whose `std` is `inf`.
        """
        samples = np.empty((checks.count("n", n), self._joining.shape[0]), self._joining.dtype)
        for sample in samples:
            sample[:] = self._joining @ (self._x + self._deviation.draw(self._rng)) * self._unit
        return self._like_x(samples)

    def __repr__(self) -> str:
        return f"Uncertainty(sigma={self.sigma:.3g}, message={self.message!r})"

    def _like_x(self, flat: Array) -> Any:
        packing, parts = self._packing, {}
        places = zip(packing.keys, packing.shapes, packing.slices, self._is_complex, strict=True)
        for key, shape, place, is_complex in places:
            part = flat[..., place].reshape((*flat.shape[:-1], *shape))
            parts[key] = (part if is_complex else part.real)[()]
        return parts if self._is_dict else parts[0]


def _joining(parts: dict[Any, Array]) -> sparse.csr_array:
    """The matrix from the real unknowns to the flat x. A complex entry is made of two."""
    blocks = [
        sparse.kron(sparse.eye_array(part.size), [[1, 1j]] if part.dtype.kind == "c" else [[1.0]])
        for part in parts.values()
    ]
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))
