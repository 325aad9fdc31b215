import numpy as np
import pytest

from adjfree import InputError, learn
from adjfree.structures.symmetric import Symmetric
from adjfree.testing import check_structure
from tests.structures.literal import assert_is_the_matrix

REAL, IMAGINARY = np.random.default_rng(0).standard_normal((2, 300, 300))
COMPLEX = REAL + 1j * IMAGINARY
MATRICES = {
    "real": REAL + REAL.T,
    "single": (REAL + REAL.T).astype(np.float32),
    "Hermitian": COMPLEX + COMPLEX.conj().T,
    "complex symmetric": COMPLEX + COMPLEX.T,
}


def learned(matrix, structure="symmetric"):
    return learn(lambda x: matrix @ x, x0=np.zeros(300, matrix.dtype), structure=structure, rng=0)


@pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)
def test_the_operator_serves_as_its_own_transpose(matrix):
    model = learned(matrix)
    assert model.exact
    assert model.evaluations <= 12
    assert_is_the_matrix(model, matrix)


@pytest.mark.parametrize("stray", [1, 1e-9])
def test_one_stray_entry_rules_it_out(stray):
    matrix = MATRICES["real"].copy()
    matrix[3, 200] += stray
    with pytest.raises(InputError, match="symmetric: A is not of this kind"):
        learned(matrix)


def test_it_goes_before_a_pass_but_after_a_model_that_stands_alone():
    assert learned(MATRICES["real"], "auto").structure == "symmetric"
    assert learned(np.diag(REAL[0]), "auto").structure != "symmetric"


def test_it_cannot_be_saved(tmp_path):
    with pytest.raises(InputError, match="is A itself"):
        learned(MATRICES["real"]).save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


def test_it_keeps_the_contract_of_structures():
    check_structure(Symmetric())
