"""A model as an operator, and as a file."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pylops
import pytest
from scipy import fft
from scipy.sparse.linalg import lsmr

import adjfree
from adjfree import InputError, Model
from tests.learning.operators import entries_of, matrix_of, stencil

SHAPE = 15, 16
OPERATORS = {
    "local": stencil(SHAPE),
    "sparse": stencil(SHAPE),
    "dense": lambda x: x.cumsum(axis=0)[::2],
    "fourier": lambda x: fft.fft2(x)[::2],
}


@pytest.fixture(params=OPERATORS)
def learned(request):
    function = OPERATORS[request.param]
    return adjfree.learn(function, SHAPE, structure=request.param, rng=0), matrix_of(
        function, SHAPE
    )


@pytest.fixture
def saved(tmp_path):
    adjfree.learn(stencil(SHAPE), SHAPE, structure="local", rng=0).save(tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name == member else content)


def test_products_and_column_norms_are_those_of_the_matrix(learned):
    model, matrix = learned
    block = np.random.default_rng(0).standard_normal((max(matrix.shape), 2)) * [1, 1j]
    x, y = block[: matrix.shape[1]], block[: matrix.shape[0]]
    assert np.allclose(model @ x, matrix @ x)
    assert np.allclose(model.H @ y, matrix.conj().T @ y)
    assert np.allclose(model.T @ y, matrix.T @ y)
    assert np.allclose(model.column_norms, np.linalg.norm(matrix, axis=0))


def test_it_works_in_scipy_and_in_pylops(learned):
    model, matrix = learned
    b = matrix @ np.cos(np.arange(matrix.shape[1]))
    wrapped = pylops.aslinearoperator(model)
    assert pylops.utils.dottest(wrapped, complexflag=3 * (model.dtype.kind == "c"))
    assert np.allclose((2 * wrapped).H @ b, 2 * matrix.conj().T @ b)
    assert np.allclose(lsmr(model, b, maxiter=5)[0], lsmr(matrix, b, maxiter=5)[0])


def test_a_file_and_another_process_get_the_same_model(learned, tmp_path):
    model, _ = learned
    model.save(tmp_path / "new" / "model.npz")
    for copy in Model.load(tmp_path / "new" / "model.npz"), pickle.loads(pickle.dumps(model)):
        assert repr(copy) == repr(model)
        assert np.array_equal(entries_of(copy), entries_of(model))


@pytest.mark.parametrize("name", OPERATORS)
def test_a_file_of_version_1_still_opens(name):
    model = Model.load(Path(__file__).parent / "models" / f"v1-{name}.npz")
    assert (model.structure, model.exact, model.x_shape) == (name, True, (4, 5))
    function = (lambda x: fft.fft2(x)[::2]) if name == "fourier" else np.diff
    assert np.allclose(entries_of(model), matrix_of(function, (4, 5)))


def with_facts(**facts):
    return lambda text: json.dumps(json.loads(text) | facts)


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("model.json", with_facts(version=2), "format version 2.*upgrade"),
        ("model.json", with_facts(format="other"), "is no model"),
        ("model.json", with_facts(structure="wavelet"), "unknown structure 'wavelet'"),
        ("model.json", with_facts(x_shape=[3]), "damaged"),
        ("model.json", with_facts(geometry={"channel_axis": 2, "parts": []}), "do not fit"),
        ("indices.npy", lambda content: content[:-1] + b"\x7f", "damaged"),
        ("values.npy", lambda content: content[:-8] + np.float64("nan").tobytes(), "finite"),
        ("values.npy", lambda content: content[:-9], "damaged"),
        ("values.npy", lambda _: pickle.dumps([1.0]), "damaged"),
    ],
)
def test_an_altered_file_is_refused(saved, member, change, message):
    rewrite(saved, member, change)
    with pytest.raises(InputError, match=message):
        Model.load(saved)


def test_a_torn_flipped_foreign_or_missing_file_is_named(saved):
    whole = saved.read_bytes()
    for content in whole[:999], whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:], b"1 2 3":
        saved.write_bytes(content)
        with pytest.raises(InputError, match="model is damaged, or is no model"):
            Model.load(saved)
    with pytest.raises(InputError, match="absent cannot be read"):
        Model.load(saved.with_name("absent"))


def test_a_path_that_cannot_be_written_is_named(saved):
    with pytest.raises(InputError, match="cannot be written to"):
        Model.load(saved).save(saved / "inside")
