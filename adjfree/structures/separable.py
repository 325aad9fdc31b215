"""Kronecker products: a matrix for each axis of x.

The image of an outer product is the outer product of the factors' images. Once one factor is known
on R vectors, a sum of R outer products therefore gives R columns of another factor at once. Two
axes of length n cost about 3√n evaluations in place of 2n.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters, Structure
from adjfree.linalg.arrays import Array, norm, row_norms
from adjfree.linalg.norms import column_norms
from adjfree.structures import entries
from adjfree.structures.kronecker import along_axes
from adjfree.structures.outer import OuterProduct, recognise

_WEAKEST_GAIN = 0.5  # of a basis vector, against the typical gain; rounding grows by its inverse
_LIKELY_RANK = 8  # the forecast counts on no more, as a smoothing factor has few strong ones
_ROUNDINGS = 2  # precisions of its largest entry, which a block may have in place of a zero
_HIGHEST_RANK = 64  # beyond this, the arithmetic grows faster than the evaluations shrink
_SPARSE_BELOW = 0.05  # share of nonzeros under which a sparse factor beats BLAS


@dataclass(frozen=True)
class Separable(Structure):
    """A X = A₁ X A₂ᵀ, and the like for more axes and channels. Banded factors are kept sparse."""

    def forecast(self, box: BlackBox) -> Forecast | None:
        if (base := recognise(box)) is None:
            return None
        box.notes["separable"] = base
        first, rank = _first_axis(base)
        partner = max(each for at, each in enumerate(_ranks(base)) if at != first)
        widths = [partner if at == first else rank for at in range(len(base.sizes))]
        blocks = np.ceil(base.sizes / np.minimum(widths, _LIKELY_RANK))
        return Forecast(rank + int(blocks.sum()), _peak_bytes(box, base))

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        base: OuterProduct = box.notes.pop("separable")
        # Columns that share an evaluation share its rounding, which drowns a faint one.
        singly = Forecast(sum(base.sizes), _peak_bytes(box, base)) if base.is_exact else None
        yield Fit(_pack(base, _learn_together(box, base)), singly)
        axes = range(len(base.sizes))
        yield Fit(
            _pack(base, [_learn_factor(box, base, at, _single_vector(base, at)) for at in axes])
        )

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        factors = _unpack(parameters)
        adjoints = [factor.conj().T for factor in factors]
        rows, columns = zip(*(factor.shape for factor in factors), strict=True)
        b_sizes, b_order = parameters["b_sizes"].tolist(), parameters["b_order"].tolist()
        if math.prod(b_sizes) != math.prod(rows) or sorted(b_order) != list(range(len(b_sizes))):
            raise ValueError("the factors do not fit the axes of b")

        def matvec(x: Array) -> Array:
            image = along_axes(factors, x.reshape(columns))
            return image.reshape(np.take(b_sizes, b_order)).transpose(np.argsort(b_order)).ravel()

        def rmatvec(y: Array) -> Array:
            return along_axes(adjoints, y.reshape(b_sizes).transpose(b_order).reshape(rows)).ravel()

        shape = math.prod(rows), math.prod(columns)
        return LinearOperator(shape, matvec, rmatvec, dtype=factors[0].dtype)

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array:
        norms = [column_norms(factor) for factor in _unpack(parameters)]
        return np.asarray(reduce(np.multiply.outer, norms)).ravel()


@dataclass(frozen=True, eq=False)
class _Basis:
    """The columns of `vectors` along an axis, and the dual basis of their images."""

    axis: int
    vectors: Array
    duals: Array

    @classmethod
    def within(cls, axis: int, vectors: Array, images: Array) -> "_Basis":
        """The well-conditioned part of the span of these vectors."""
        _, values, right = np.linalg.svd(images, full_matrices=False)
        kept = values >= _WEAKEST_GAIN * norm(values) / math.sqrt(len(values))
        mixture = right[kept].conj().T / values[kept]
        images = images @ mixture
        # The SVD leaves them orthonormal only to ten roundings; a Newton step removes that.
        return cls(axis, vectors @ mixture, 2 * images - images @ (images.conj().T @ images))


def _ranks(base: OuterProduct) -> list[int]:
    return [min(len(u), len(a)) for u, a in zip(base.vectors, base.images, strict=True)]


def _first_axis(base: OuterProduct) -> tuple[int, int]:
    """The axis whose factor is first found on some vectors, and the best number of them."""
    first = int(np.argmax(ranks := _ranks(base)))
    balanced = math.isqrt(sum(base.sizes) - base.sizes[first])
    return first, min(balanced, ranks[first], _HIGHEST_RANK)


def _single_vector(base: OuterProduct, axis: int) -> _Basis:
    other = (axis + 1) % len(base.sizes)
    return _Basis(other, base.vectors[other][:, None], base.images[other][:, None])


def _learn_together(box: BlackBox, base: OuterProduct) -> list[Any]:
    first, count = _first_axis(base)
    vectors = box.rng.standard_normal((base.sizes[first], count))
    blocks = np.split(vectors, count, axis=1)
    images = np.hstack(list(_images(box, base, first, iter(blocks), _single_vector(base, first))))
    basis = _Basis.within(first, vectors, images)
    others = [at for at in range(len(base.sizes)) if at != first]
    factors = {at: _learn_factor(box, base, at, basis) for at in others}
    partner = max(others, key=_ranks(base).__getitem__)
    vectors = box.rng.standard_normal(
        (base.sizes[partner], min(base.sizes[partner], _HIGHEST_RANK))
    )
    basis = _Basis.within(partner, vectors, factors[partner] @ vectors)
    factors[first] = _learn_factor(box, base, first, basis)
    return [factors[at] for at in sorted(factors)]


def _learn_factor(box: BlackBox, base: OuterProduct, axis: int, basis: _Basis) -> Any:
    size, width = base.sizes[axis], basis.vectors.shape[1]
    units = (np.eye(size, min(width, size - start), -start) for start in range(0, size, width))
    blocks, held = [], 0
    for block in _images(box, base, axis, units, basis):
        sizes = np.abs(block)
        block[sizes <= _ROUNDINGS * box.precision * sizes.max()] = 0
        block[:, row_norms(block.T) <= box.tolerance * norm(block)] = 0
        blocks.append(sparse.csc_array(block.astype(box.image_type)))
        if 2 * (held := held + blocks[-1].data.nbytes + blocks[-1].indices.nbytes) > box.memory:
            raise MemoryError
    factor = sparse.hstack(blocks, format="csc")
    return factor if factor.nnz < _SPARSE_BELOW * math.prod(factor.shape) else factor.toarray()


def _images(
    box: BlackBox, base: OuterProduct, axis: int, blocks: Iterator[Array], basis: _Basis
) -> Iterator[Array]:
    """The factor of `axis` times each block of columns, for an evaluation a block."""
    widths = []

    def probe(block: Array) -> Array:
        widths.append(block.shape[1])
        return base.with_plane(block @ basis.vectors[:, : widths[-1]].T, axis, basis.axis)

    probes = map(probe, blocks)
    if basis.vectors.dtype.kind == "c" and box.dtype.kind != "c":
        parts = box.images(part for x in probes for part in (x.real, x.imag))
        images: Iterator[Array] = (real + 1j * next(parts) for real in parts)
    else:
        images = box.images(probes)
    for at, image in enumerate(images):
        yield base.plane_of(image, axis, basis.axis) @ basis.duals[:, : widths[at]].conj()


def _peak_bytes(box: BlackBox, base: OuterProduct) -> int:
    """Without the factors, whose size shows only as they are learned."""
    basis = _HIGHEST_RANK * (max(base.sizes) + max(map(len, base.images)))
    return entries.vector_bytes(box) + min(basis, box.d + box.m) * box.image_type.itemsize


def _pack(base: OuterProduct, factors: list[Any]) -> Parameters:
    parameters = {"b_sizes": np.array(base.b_sizes), "b_order": np.array(base.b_order)}
    for at, factor in enumerate([base.scale * factors[0], *factors[1:]]):
        parameters |= {f"{at}.{name}": array for name, array in entries.pack(factor).items()}
    return parameters


def _unpack(parameters: Parameters) -> list[Any]:
    factors: defaultdict[int, Parameters] = defaultdict(dict)
    for key, array in parameters.items():
        if "." in key:
            at, name = key.split(".")
            factors[int(at)][name] = array
    return [entries.unpack(factors[at]) for at in range(len(factors))]
