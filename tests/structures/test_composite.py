"""Models made of others, against the same combinations of dense matrices."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, sparse

import adjfree
from adjfree.learning import model_file
from adjfree.structures.composite import (
    Composite,
    Diagonal,
    Fitted,
    Inverse,
    Part,
    Product,
    Rearranged,
    Stack,
    Sum,
    Tabulated,
)
from adjfree.structures.views import Orientation
from tests.learning.operators import matrix_of

SHAPE, D = (14, 15), 210
RNG = np.random.default_rng(0)
GAINS, PHASES = RNG.uniform(1, 2, D), np.exp(1j * RNG.uniform(0, 6, D))
BAND = sparse.diags_array([-1.0, 3, -0.5], offsets=[-1, 0, 2], shape=(D, D), format="csr")
WIDE = RNG.standard_normal((7, D))
KERNEL = RNG.standard_normal((4, 4))
convolve = partial(signal.convolve, in2=KERNEL, mode="same")
BLUR, S = matrix_of(convolve, SHAPE), BAND.toarray()
TURN = np.arange(D).reshape(SHAPE)[::-1].T.ravel()


@pytest.fixture(scope="module")
def blur():
    model = adjfree.learn(convolve, SHAPE, structure="convolution", rng=0)
    return Fitted("convolution", model._parameters, SHAPE, SHAPE, model.dtype)


def turned(part):
    return Rearranged(part, Orientation(SHAPE, (1, 0), (0,)))


# The part, its matrix, and whether it knows its column norms and its entries.
CASES = {
    "gains around a blur": (
        lambda blur: Product(Diagonal(PHASES), blur, Diagonal(GAINS)),
        PHASES[:, None] * BLUR * GAINS,
        (False, False),
    ),
    "gains before a blur": (lambda b: Product(b, Diagonal(PHASES)), BLUR * PHASES, (True, False)),
    "gains after a matrix": (
        lambda _: Product(Diagonal(PHASES), Tabulated(BAND)),
        PHASES[:, None] * S,
        (True, True),
    ),
    "sum": (lambda blur: Sum(blur, Diagonal(PHASES)), BLUR + np.diag(PHASES), (False, False)),
    "sum of matrices": (lambda _: Sum(Tabulated(BAND), Tabulated(BLUR)), S + BLUR, (True, True)),
    "stack": (lambda blur: Stack(blur, Tabulated(WIDE)), np.vstack([BLUR, WIDE]), (True, False)),
    "stack of matrices": (
        lambda _: Stack(Tabulated(WIDE), Tabulated(BAND)),
        np.vstack([WIDE, S]),
        (True, True),
    ),
    "rearranged": (turned, BLUR[TURN], (True, False)),
    "rearranged matrix": (lambda _: turned(Tabulated(BAND)), S[TURN], (True, True)),
    "inverse": (
        lambda _: Product(Inverse(Tabulated(BAND)), Diagonal(PHASES)),
        np.linalg.inv(S) * PHASES,
        (False, False),
    ),
    "complex inverse": (
        lambda _: Inverse(Product(Diagonal(PHASES), Tabulated(BAND))),
        np.linalg.inv(PHASES[:, None] * S),
        (False, False),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_combination_is_that_of_the_matrices_also_from_a_file(name, blur, tmp_path):
    make, matrix, (has_norms, has_entries) = CASES[name]
    facts = {"structure": "", "x_shape": (D,), "b_shape": (len(matrix),), "dtype": matrix.dtype}
    facts |= {"error": 0.0, "exact": True, "evaluations": 0}
    model_file.write(tmp_path / "model", facts, make(blur).parameters)
    part = Part.from_parameters(model_file.read(tmp_path / "model")[1])

    x, y = (np.exp(1j * np.arange(size) ** 2) for size in matrix.shape[::-1])
    assert (part.shape, part.dtype) == (matrix.shape, matrix.dtype)
    assert np.allclose(part.matvec(x), matrix @ x)
    assert np.allclose(part.rmatvec(y), matrix.conj().T @ y)
    assert (part.column_norms() is not None, part.matrix() is not None) == (has_norms, has_entries)
    assert not has_norms or np.allclose(part.column_norms(), np.linalg.norm(matrix, axis=0))
    assert not has_entries or np.allclose(part.matrix() @ np.eye(D), matrix)


def test_a_stored_tree_of_every_kind_of_part_still_opens():
    path = Path(__file__).parents[1] / "learning" / "models" / "v1-composite.npz"
    part = Part.from_parameters(model_file.read(path)[1])
    gains, square = np.diag(np.arange(1.0, 7)), np.eye(6) + np.eye(6, k=1)
    total = (gains @ np.linalg.inv(square) + square)[[3, 0, 4, 1, 5, 2]]
    assert np.allclose(matrix_of(part.matvec, 6), np.vstack([total, gains]))


def test_single_precision_stays_single():
    part = Product(Inverse(Tabulated(BAND.astype("f"))), Diagonal(GAINS.astype("f")))
    assert part.dtype == part.matvec(np.ones(D, "f")).dtype == part.rmatvec(np.ones(D, "f")).dtype
    assert part.dtype == np.float32


@pytest.mark.parametrize("combine", [Product, Sum, lambda a, _: Inverse(a)])
def test_shapes_that_do_not_fit_are_refused(combine):
    with pytest.raises(ValueError, match=r"\(7, 210\)"):
        combine(Tabulated(WIDE), Tabulated(WIDE[:3]))


@dataclass(frozen=True)
class GainsThenSolve(Composite):
    def forecast(self, box):
        return adjfree.Forecast(1, 0)

    def learn(self, box):
        gains = BAND @ box.evaluate(np.ones((1, box.d)))[0]
        yield adjfree.Fit(Product(Inverse(Tabulated(BAND)), Diagonal(gains)).parameters)


def test_a_structure_can_build_on_them():
    model = adjfree.learn(lambda x: np.linalg.solve(S, GAINS * x), D, structure=GainsThenSolve())
    assert model.exact
    assert np.allclose(model.H @ GAINS, GAINS * np.linalg.solve(S.T, GAINS))
