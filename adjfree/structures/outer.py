"""The test for a Kronecker product: it takes an outer product to an outer product."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.structures.kronecker import divisors

_NEARLY = 1e-3  # an image this near to rank one still promises a good guide
_MINORS = 64  # of order two, which rule out a shape for a flat b before all of it is read


@dataclass(frozen=True, eq=False)
class OuterProduct:
    """A (⊗ vectors) = scale · ⊗ images, for images of norm 1, one for each axis of x.

    b takes the images' order once it is given the shape `b_sizes` and transposed by `b_order`.
    `is_exact` says that this holds to rounding.
    """

    vectors: list[Array]
    images: list[Array]
    scale: float
    b_sizes: tuple[int, ...]
    b_order: list[int]
    is_exact: bool

    @property
    def sizes(self) -> list[int]:
        return [len(vector) for vector in self.vectors]

    def with_plane(self, plane: Array, first: int, second: int) -> Array:
        """The x that is `plane` along two axes, and the base's vectors along the others."""
        others = [u for at, u in enumerate(self.vectors) if at not in (first, second)]
        return np.moveaxis(_outer([plane, *others]), (0, 1), (first, second))

    def plane_of(self, image: Array, first: int, second: int) -> Array:
        """The image of that plane under the two factors, from the image of that x."""
        shape = [len(part) for part in self.images]
        ordered = image.reshape(self.b_sizes).transpose(self.b_order).reshape(shape)
        plane = np.moveaxis(ordered, (first, second), (0, 1))
        for at in reversed(range(len(shape))):
            if at not in (first, second):
                plane = plane @ self.images[at].conj()
        return divided(plane, self.scale)


def recognise(box: BlackBox) -> OuterProduct | None:
    """One evaluation to refuse; else one more for each axis, to see where in b it ends up."""
    sizes = _axes_of_x(box)
    if len(sizes) < 2:
        return None
    vectors = [box.rng.standard_normal(size) for size in sizes]
    (image,) = box.images([_outer(vectors)])
    if not image.any():
        return None
    b_sizes = tuple(size for size in box.b_shape if size > 1)
    if len(b_sizes) < 2:
        b_sizes = _axes_of_flat(divided(image, norm(image)), box.rng)
    parts, defect = _factorise(image.reshape(b_sizes))
    if len(b_sizes) < 2 or defect > _NEARLY:
        return None

    # Each axis of b goes to the axis of x that turns its part the most.
    changed = (
        _outer([*vectors[:at], box.rng.standard_normal(size), *vectors[at + 1 :]])
        for at, size in enumerate(sizes)
    )
    turns = []
    for other in box.images(changed):
        others, other_defect = _factorise(other.reshape(b_sizes))
        if (defect := max(defect, other_defect)) > _NEARLY:
            return None
        turns.append([norm(a - np.vdot(b, a) * b) for a, b in zip(parts, others, strict=True)])
    owners = np.argmax(turns, axis=0)
    images = [
        np.ravel(_outer([np.ones(1), *(parts[b_at] for b_at in np.flatnonzero(owners == at))]))
        for at in range(len(sizes))
    ]
    order = np.argsort(owners, kind="stable").tolist()
    return OuterProduct(vectors, images, norm(image), b_sizes, order, defect <= box.tolerance)


def _outer(parts: list[Array]) -> Array:
    return reduce(np.multiply.outer, parts)


def _axes_of_x(box: BlackBox) -> list[int]:
    """A flat x may be a square image."""
    sizes, side = [size for size in box.x_shape if size > 1], math.isqrt(box.d)
    return [side, side] if len(sizes) == 1 and side**2 == box.d else sizes


def _axes_of_flat(image: Array, rng: np.random.Generator) -> tuple[int, ...]:
    """The finest shape in which a flat image has rank one."""
    pivot, entries = int(np.abs(image).argmax()), rng.integers(len(image), size=_MINORS)
    sizes, inner = [], 1
    for width in divisors(len(image)):
        step = pivot % width - entries % width
        minors = image[entries] * image[pivot] - image[entries + step] * image[pivot - step]
        is_likely = norm(minors) <= _NEARLY * norm(image[entries] * image[pivot])
        if is_likely and width % inner == 0 and _factorise(image.reshape(-1, width))[1] <= _NEARLY:
            sizes.append(width // inner)
            inner = width
    return len(image) // inner, *sizes[::-1]


def _factorise(array: Array) -> tuple[list[Array], float]:
    """Unit vectors whose outer product is near array / ‖array‖, and how near."""
    unit = divided(array.astype(np.result_type(array, float)), norm(array) or 1.0)
    pivot = np.unravel_index(np.abs(unit).argmax(), unit.shape)
    fibres = [np.moveaxis(unit, at, -1)[pivot[:at] + pivot[at + 1 :]] for at in range(unit.ndim)]
    parts = [divided(fibre, norm(fibre) or 1.0) for fibre in fibres]
    product = _outer(parts)
    overlap = np.vdot(product, unit)
    parts[0] = parts[0] * (overlap / (abs(overlap) or 1.0))
    return parts, norm(unit - overlap * product)
