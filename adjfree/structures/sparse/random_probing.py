"""Reading any known pattern from random vectors, by one small least-squares problem for each row.

A row with s entries is determined by its outputs for s vectors, wherever the entries lie. A
colouring of a scattered pattern takes several times as many.
"""

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, norm, real_type
from adjfree.linalg.norms import column_norms
from adjfree.structures.entries import slabs

# With k vectors more than entries, the worst of m random systems magnifies the rounding by about
# m^(1/(k+1)), which is 10 for a million rows. The last vectors are aimed at the faint columns.
SPARE_VECTORS, _AIMED = 5, 2
# The test of a model scales all columns to one size, and allows each output 160 roundings. So it
# shows the error of a column that is below this share of the largest, unless that is read better.
_FAINT = 0.1
_ROUGHNESS = 10  # tolerances; unrefined normal equations lose about a digit
_MOST_RAISED = 1e6  # the normal equations square it, and must keep some of their sixteen digits


def read_by_regression(box: BlackBox, pattern: sparse.csr_array) -> Array:
    """The values of the entries, in the order of the pattern."""
    count = int(np.diff(pattern.indptr).max()) + SPARE_VECTORS
    probes = box.rng.standard_normal((box.d, count), real_type(box.dtype))
    images = np.empty((box.m, count), box.image_type)

    def evaluate(which: range, scales: Array) -> None:
        vectors = ((probes[:, at] * scales).astype(box.dtype) for at in which)
        for at, image in zip(which, box.images(vectors), strict=True):
            images[:, at] = image

    if box.is_noisy:  # it would be the noise that is raised
        evaluate(range(count), np.ones(box.d))
        return _solve_rows(box, pattern, probes, images)
    scales, first = _units(pattern), count - _AIMED
    evaluate(range(first), scales)
    rough = _solve_rows(box, pattern, probes[:, :first], images[:, :first])
    raised = _raising(box, _on(pattern, rough), probes[:, 0], images[:, 0])
    evaluate(range(first, count), scales * raised)
    probes[:, first:] *= raised[:, None]
    values = _solve_rows(box, pattern, probes, images, (rough, raised))
    # A column that has vanished holds only rounding, which must not pass for a faint column.
    values[(_relative_norms(_on(pattern, values)) <= box.tolerance)[pattern.indices]] = 0
    values /= scales[pattern.indices]
    return values


def _units(pattern: sparse.csr_array) -> Array:
    """Scales for the columns. One that was faint by chance will not be so again, and is left to
    the aimed vectors. If a row has more than those can serve, their units differ, and still will.
    """
    relative = _relative_norms(pattern)
    is_faint = (relative > 0) & (relative < _FAINT**2)
    in_rows = np.diff(np.append(0, np.cumsum(is_faint[pattern.indices]))[pattern.indptr])
    if in_rows.max() <= _AIMED:
        return np.ones(pattern.shape[1])
    least = np.finfo(pattern.dtype).max ** -0.4  # so that scaled vectors stay far from overflow
    return _powers_of_two(1 / np.where(relative > 0, relative.clip(least), 1))


def _raising(box: BlackBox, rough: sparse.csr_array, vector: Array, image: Array) -> Array:
    """Factors that bring the faint columns to the size of the largest."""
    if norm(rough @ vector - image) > _ROUGHNESS * box.tolerance * norm(image):
        return np.ones(box.d)  # A has entries outside the pattern, which would be raised too
    relative = _relative_norms(rough)
    is_faint = (relative > 0) & (relative < _FAINT)
    return _powers_of_two(np.where(is_faint, 1 / relative.clip(1 / _MOST_RAISED), 1))


def _on(pattern: sparse.csr_array, values: Array) -> sparse.csr_array:
    return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def _relative_norms(matrix: sparse.csr_array) -> Array:
    norms = column_norms(matrix)
    return np.asarray(norms / (norms.max() or 1.0))


def _powers_of_two(scales: Array) -> Array:
    """The nearest ones, by which a vector can be scaled without rounding."""
    return np.asarray(np.exp2(np.rint(np.log2(scales))))


def _solve_rows(
    box: BlackBox,
    pattern: sparse.csr_array,
    probes: Array,
    images: Array,
    aimed: tuple[Array, Array] | None = None,
) -> Array:
    """Rows of one length are solved together.

    `aimed` holds rough values, and the factors by which the last vectors raised the columns. The
    rounding of those outputs is larger by as much as the row is, so they get a smaller weight.
    """
    lengths, values = np.diff(pattern.indptr), np.zeros(pattern.nnz, box.image_type)
    for length in np.unique(lengths[lengths > 0]).tolist():
        alike = np.flatnonzero(lengths == length)
        used = slice(-2 * (length + SPARE_VECTORS), None)  # more would gain a short row nothing
        for slab in slabs(len(alike), length * (length + SPARE_VECTORS)):
            box.pause()
            entries = pattern.indptr[alike[slab], None] + np.arange(length)
            columns = pattern.indices[entries]
            design = probes[columns, used].astype(float, copy=False)
            outputs = images[alike[slab], used].astype(np.result_type(images, float), copy=False)
            if aimed is not None:
                sizes = np.abs(aimed[0][entries]).astype(float)
                plain, large = sizes.max(axis=1), (sizes * aimed[1][columns]).max(axis=1)
                weights = np.divide(plain, large, out=np.ones_like(plain), where=large > 0)
                design[..., -_AIMED:] *= weights[:, None, None]
                outputs[:, -_AIMED:] *= weights[:, None]
            values[entries] = _least_squares(design, outputs, is_refined=aimed is not None)
    return values


def _least_squares(design: Array, outputs: Array, *, is_refined: bool) -> Array:
    """For each row, the a with a · design ≈ outputs: by the normal equations, refined once."""
    right = np.ascontiguousarray(outputs)[..., None].view(float)  # a complex one is two real ones
    gram = design @ design.mT
    solution = np.linalg.solve(gram, design @ right)
    if is_refined:
        solution += np.linalg.solve(gram, design @ (right - design.mT @ solution))
    return np.asarray(solution.view(outputs.dtype)[..., 0])
