"""The directions of block CGLS, with each transpose product taken from a pass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.engine import passes
from adjfree.engine.system import System
from adjfree.engine.window import Window
from adjfree.linalg import blocks
from adjfree.linalg.arrays import Array, divided, inner, norm, row_norms

Notes = dict[str, Any]

_SQUARES = 8  # k×k arrays alive at once, LAPACK's work space for an SVD included
_WIDEST = 2048


@dataclass(frozen=True)
class ProbedDirections(Sampler):
    """Block CGLS through a probed transpose: `width` directions for each pass.

    In rows: W is an orthonormal basis of the block of gradients, P the directions, Y = A P their
    orthonormal images, which the subspace step leaves in its window, and Z = AᴴY.
    """

    width: int | None = None
    scale: bool = False
    _hands_over: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.width is not None:
            checks.count("width", self.width, least=1)

    def directions(self, state: State, count: int) -> Array:
        notes = state.notes.setdefault("probe", {})
        if notes.get("iteration") != state.iteration:
            state.refresh()  # so that the pass also measures the true gradient
            self._begin_pass(state, notes)
        _run_pass(state, notes)
        if notes["rough"]:
            _smooth_start(state, notes)
            _run_pass(state, notes)
        directions = self._conclude_pass(state, notes)
        if not state.resumable:
            directions = directions[: int(max(1, min(len(directions), state.system.meter.left)))]
        return directions

    def width_for(self, state: State) -> int:
        system = state.system
        spare = state.room - 3 * system.d * system.dtype.itemsize
        row, square = row_bytes(system), _SQUARES * system.dtype.itemsize
        fits = int((np.sqrt(row * row + 4.0 * square * max(spare, 0)) - row) / (2 * square))
        fits = max(1, min(fits, system.m, system.d))
        if self.width is None:
            return min(fits, _WIDEST)
        width = min(int(self.width), system.m, system.d)
        if width > fits:
            raise InputError(f"memory holds a block of width {fits}, not {width}; raise it")
        return width

    def inherit(
        self,
        state: State,
        norms: Array,
        transpose: Callable[[Array], Array],
        free: Callable[[], None],
    ) -> None:
        """Start the first pass with the leading columns, which someone else has paid for.

        `norms` are theirs, `transpose` multiplies by their adjoint, and `free` releases them.
        """
        width, done, seed = self.width_for(state), len(norms), int(state.rng.integers(1 << 62))
        head = np.empty((width, done), state.system.dtype)
        for index in range(width):
            head[index] = transpose(_start_row(state, seed, index))
        free()
        notes = state.notes["probe"] = {"seed": seed}
        self._begin_pass(state, notes)
        notes["Z"][:, :done], notes["gradient"][:done] = head, head[0]
        notes["norms"][:done], notes["column"] = norms, done

    def _begin_pass(self, state: State, notes: Notes) -> None:
        system, window = state.system, Window(state)
        block = window.pages[-1:]
        window.clear()
        # Once half of the block is used up, new random rows are worth more than its past.
        if block and "W" in notes and 2 * block[0].rows > notes["width"]:
            notes.update(P=block[0].directions, Y=block[0].images)
        else:
            del block
            for name in ("W", "P", "Y", "Z"):
                notes.pop(name, None)
            notes["width"] = self.width_for(state)
            seed = notes.pop("seed") if "seed" in notes else int(state.rng.integers(1 << 62))
            complete = notes["width"] == min(system.m, system.d)
            notes["rough"] = bool(state.limits.noise) and notes["width"] > 1 and not complete
            notes["Y"] = np.empty((notes["width"], system.m), system.dtype)
            for index, row in enumerate(notes["Y"]):
                row[:] = _start_row(state, seed, index)
        notes["Z"] = np.zeros((len(notes["Y"]), system.d), system.dtype)
        notes["gradient"] = np.zeros(system.d, system.dtype)
        if "frobenius" not in notes:
            notes["norms"] = np.zeros(system.d)
        notes.update(iteration=state.iteration, column=0)

    def _conclude_pass(self, state: State, notes: Notes) -> Array:
        del notes["Y"], notes["iteration"]
        if "norms" in notes:
            norms = notes.pop("norms")
            notes["frobenius"] = norm(norms)
            if self.scale and norms.any():
                relative = norms / norms.max()
                notes["scales"] = 1 / np.where(relative > state.system.precision, relative, 1)
        gradient, products, scales = notes.pop("gradient"), notes.pop("Z"), notes.get("scales")
        state.certify(norm(gradient), notes["frobenius"])
        previous = notes.pop("P", None)
        if scales is not None:
            gradient *= scales
            products *= scales
        if previous is None:
            notes["levels"] = 1 / np.maximum(row_norms(products), np.finfo(float).tiny)
            directions = _set_basis(state, notes, products).copy()
        else:
            if scales is not None:
                previous /= scales
            basis = notes["W"]
            blocks.subtract(basis, blocks.overlaps(basis, previous), products)
            basis[0] = divided(gradient, norm(gradient) or 1.0)  # the recurrence would drift
            notes["levels"][0] = 1
            basis = _set_basis(state, notes, basis)
            overlaps = blocks.overlaps(basis, products)
            del products
            directions = basis.copy()
            blocks.subtract(directions, overlaps, previous)  # conjugate to the last block
            directions = blocks.orthonormalise(directions)[0]
        if scales is not None:
            directions *= scales
        return directions


def row_bytes(system: System) -> int:
    """What one unit of width costs: a row each of W, P, Z and Y."""
    return (3 * system.d + system.m) * system.dtype.itemsize


def _start_row(state: State, seed: int, index: int) -> Array:
    """The residual, then random rows; each can be made on its own."""
    if index == 0:
        return divided(state.residual, state.residual_norm or 1.0)
    row = np.random.default_rng([seed, index]).standard_normal(state.system.m)
    return row.astype(state.system.dtype, copy=False)


def _run_pass(state: State, notes: Notes) -> None:
    unit = _start_row(state, 0, 0)
    for indices in passes.chunks(state, notes):
        columns, start = state.system.columns(indices), notes["column"]
        part = slice(start, start + len(indices))
        notes["Z"][:, part] = inner(columns, notes["Y"]).T
        notes["gradient"][part] = inner(columns, unit)
        if "norms" in notes:
            notes["norms"][part] = row_norms(columns)
        del columns


def _smooth_start(state: State, notes: Notes) -> None:
    """Put the random rows through A Aᴴ, at the price of a pass.

    Their rough part would stay in x: a run that stops at the noise level never corrects it.
    """
    system, rows = state.system, notes["Y"]
    system.meter.admit(len(rows) - 1)
    for start in range(1, len(rows), state.chunk):
        part = slice(start, start + state.chunk)
        rows[part] = system.apply_many(divided(notes["Z"][part], system.gain or 1.0))
    rows[1:] = blocks.orthonormalise(rows[1:])[0]
    notes.update(rough=False, column=0)


def _set_basis(state: State, notes: Notes, rows: Array) -> Array:
    """Orthonormalise W, without the rows that have shrunk to rounding.

    Scaling such a row up would bring in the null space of A, and x would not be the shortest.
    """
    basis, triangle = blocks.orthonormalise(rows)
    levels = notes["levels"] * np.abs(triangle.diagonal())
    sound = levels > state.system.precision ** (2 / 3)
    rank = len(sound) if sound.all() else max(1, int(sound.argmin()))
    notes.update(W=basis[:rank], levels=np.minimum(levels[:rank], 1))
    return basis[:rank]
