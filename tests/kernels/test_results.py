"""Each kernel against NumPy or a literal loop, on every instruction set."""

import numpy as np
import pytest
from scipy import sparse

from adjfree.kernels import normal
from adjfree.kernels.descent import successive_steps
from adjfree.kernels.products import sparse_images
from adjfree.kernels.row_passes import squared_norms, unpack_signs
from tests import helpers

BIT_GENERATORS = ["PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"]


def random_matrix(m, d, density=0.2):
    return sparse.random_array((m, d), density=density, format="csr", rng=0)


@pytest.mark.parametrize("name", BIT_GENERATORS)
def test_normal_numbers_are_numpys_own_stream(every_path, name):
    ours, theirs = (np.random.Generator(getattr(np.random, name)(7)) for _ in range(2))
    for shape in [(300, 1001), (1, 3), (4097, 1)]:
        assert ours.integers(9, dtype=np.int32) == theirs.integers(9, dtype=np.int32)  # half a word
        assert np.array_equal(normal.standard_normal(ours, *shape), theirs.standard_normal(shape))
    assert np.array_equal(ours.random(5, np.float32), theirs.random(5, np.float32))


def test_a_draw_of_any_length_leaves_the_generator_where_numpy_does(native):
    """The kernel makes words in blocks, and must hand back the state of the last that it used."""
    ours, theirs = np.random.default_rng(1), np.random.default_rng(1)
    layers = normal._checked_layers()
    for size in range(1100):
        drawn = normal._draw(ours.bit_generator, layers, 1, size)
        assert np.array_equal(drawn, theirs.standard_normal((1, size)))
        assert ours.bit_generator.state == theirs.bit_generator.state


def test_the_kernel_for_normal_numbers_is_in_use(native):
    assert normal._checked_layers() is not None


def test_a_numpy_that_draws_otherwise_is_noticed(native, monkeypatch):
    steps = normal._numpy_steps()
    steps[100] = np.nextafter(steps[100], 1)
    monkeypatch.setattr(normal, "_numpy_steps", lambda: steps)
    assert normal._checked_layers.__wrapped__() is None


def test_a_subclass_of_the_generator_draws_for_itself():
    class Ones(np.random.Generator):
        def standard_normal(self, size):
            return np.ones(size)

    assert (normal.standard_normal(Ones(np.random.PCG64(0)), 100, 100) == 1).all()


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_products_for_every_remainder(every_path, index_type):
    rng = np.random.default_rng(0)
    for m, d in [(1, 1), (7, 9), (8, 16), (33, 5), (50, 700)]:
        matrix = random_matrix(m, d)
        matrix.indices = matrix.indices.astype(index_type)
        matrix.indptr = matrix.indptr.astype(index_type)
        for count in (0, 1, 8, 9, 16, 31, 32, 33, 77):
            rows = rng.standard_normal((count, d))
            expected = rows @ matrix.toarray().T
            np.testing.assert_allclose(sparse_images(matrix, rows), expected, atol=1e-12)


def test_products_of_arrays_that_the_kernel_cannot_take(every_path):
    matrix, rows = random_matrix(20, 30), np.random.default_rng(0).standard_normal((40, 30))
    strided = matrix.copy()
    strided.data = np.repeat(matrix.data, 2)[::2]
    unaligned = np.frombuffer(b"-" + rows.tobytes(), offset=1).reshape(rows.shape)
    for a, x in [
        (matrix.tocsc(), rows),
        (matrix * 1j, rows),
        (matrix.astype("f4"), rows.astype("f4")),
        (strided, rows),
        (matrix, np.asfortranarray(rows)),
        (matrix, rows[::-1]),
        (matrix, rows.astype(">f8")),
        (matrix, unaligned),
    ]:
        np.testing.assert_allclose(sparse_images(a, x), x @ a.toarray().T, atol=1e-5)
    with pytest.raises(ValueError, match="mismatch"):
        sparse_images(matrix, np.ones((40, 31)))


@pytest.mark.parametrize("order", "<>")
def test_products_of_arrays_that_name_their_byte_order(every_path, order):
    """Readers of MATLAB and HDF5 files return such arrays."""
    matrix, rows = random_matrix(20, 30), np.ones((40, 30))
    expected = rows @ matrix.toarray().T
    for name in ("data", "indices", "indptr"):
        array = getattr(matrix, name)
        setattr(matrix, name, array.astype(array.dtype.newbyteorder(order)))
        np.testing.assert_allclose(sparse_images(matrix, rows), expected, atol=1e-12)


def test_products_add_up_repeated_and_unsorted_entries(every_path):
    matrix = sparse.csr_array(([1.0, 2.0, 4.0], [2, 0, 2], [0, 0, 3]), shape=(2, 3))
    assert (sparse_images(matrix, np.tile([1.0, 10, 100], (8, 1))) == [0, 502]).all()


@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
@pytest.mark.parametrize("size", [1, 7, 8, 45, 700])
def test_successive_steps_are_those_of_a_literal_loop(every_path, dtype, size):
    rng = np.random.default_rng(0)
    images, start = helpers.normal(rng, (37, size), dtype), helpers.normal(rng, size, dtype)
    divisors = 1.5 * np.vecdot(images, images).real
    expected, rest = [], start.copy()
    for image, divisor in zip(images, divisors, strict=True):
        expected.append(np.vdot(image, rest) / divisor)
        rest -= expected[-1] * image
    lengths, residual = successive_steps(images, divisors, start)
    tolerance = 1000 * np.finfo(dtype).eps
    np.testing.assert_allclose(lengths, expected, atol=tolerance)
    np.testing.assert_allclose(residual, rest, atol=tolerance)


@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
def test_squared_norms_for_every_remainder(every_path, dtype):
    for size in range(70):
        rows = helpers.normal(np.random.default_rng(size), (3, size), dtype)
        expected = (np.abs(rows) ** 2).sum(axis=1)
        np.testing.assert_allclose(squared_norms(rows), expected, rtol=100 * np.finfo(dtype).eps)


def test_signs_are_the_bits_from_the_highest_down(every_path):
    octets = np.random.default_rng(0).integers(256, size=(40, 8), dtype=np.uint8)
    bits = np.array([[int(bit) for octet in row for bit in f"{octet:08b}"] for row in octets])
    for dim in range(1, 65):
        assert np.array_equal(unpack_signs(octets, dim), 2 * bits[:, :dim] - 1)
