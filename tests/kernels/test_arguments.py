"""The extension refuses what would make it read or write outside its arrays."""

import sys

import numpy as np
import pytest

from adjfree.kernels import extension, normal


def sound_call(function):
    if function == "multiply":
        matrix = [np.array([0, 1, 3]), np.array([2, 0, 1]), np.ones(3)]
        return ["plain", *matrix, np.ones((9, 3)), np.empty((9, 2))]
    if function == "descend":
        return ["plain", np.ones((4, 5)), np.ones(4), np.ones(5), np.empty(4)]
    if function == "sum_squares":
        return ["plain", np.ones((4, 5)), np.empty(4)]
    if function == "unpack_signs":
        return ["plain", np.ones((4, 2), np.uint8), np.empty((4, 9))]
    if function == "normal_pcg64" and not extension.native.supports("avx512"):
        pytest.skip("this processor lacks avx512")
    bits = np.ones(4, np.uint64) if function == "normal_pcg64" else np.random.PCG64(0)
    return [bits, normal._layers(), np.empty((4, 5))]


def spoiled(array):
    yield from (None, "text", array.tolist(), array[None], np.array(array.flat[0]))
    yield from (array.astype(kind) for kind in ("f4", "i2", "c16", "O"))
    yield np.repeat(array, 2, axis=-1)[..., ::2]
    yield array[::-1]
    if array.itemsize > 1:
        yield array.astype(array.dtype.newbyteorder())
        yield memoryview(bytearray(array.nbytes + 1))[1:].cast(array.dtype.char, array.shape)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # casting what np.empty holds
@pytest.mark.parametrize("function", extension.KERNELS)
def test_wrong_types_and_layouts(native, function):
    arguments = sound_call(function)
    getattr(native, function)(*arguments)
    for place in range(1, len(arguments)):
        for wrong in spoiled(arguments[place]):
            with pytest.raises((TypeError, ValueError, BufferError)):
                getattr(native, function)(*arguments[:place], wrong, *arguments[place + 1 :])
    arguments[-1].flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        getattr(native, function)(*arguments)


@pytest.mark.parametrize("function", ["multiply", "descend"])
def test_arrays_that_are_too_short(native, function):
    arguments = sound_call(function)
    for place in range(1, len(arguments)):
        for axis in range(arguments[place].ndim):
            short = np.delete(arguments[place], -1, axis).copy()
            with pytest.raises(ValueError, match=r"do not fit|out of range"):
                getattr(native, function)(*arguments[:place], short, *arguments[place + 1 :])


@pytest.mark.parametrize(
    ("function", "place", "axis"),
    [
        ("sum_squares", 2, 0),
        ("unpack_signs", 1, 0),
        ("unpack_signs", 1, 1),
        ("normal_pcg64", 0, 0),
        ("normal_pcg64", 1, 0),
    ],
)
def test_an_array_that_is_shorter_than_the_others_need(native, function, place, axis):
    arguments = sound_call(function)
    arguments[place] = np.delete(arguments[place], -1, axis).copy()
    with pytest.raises(ValueError, match=r"do not fit|wrong size"):
        getattr(native, function)(*arguments)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize(("place", "value"), [(1, 4), (1, -1), (2, 3), (2, -1), (2, 2**31 - 1)])
def test_indices_out_of_range(native, index_type, place, value):
    arguments = sound_call("multiply")
    arguments[1:3] = (indices.astype(index_type) for indices in arguments[1:3])
    arguments[place][-1] = value
    for name in filter(native.supports, extension.INSTRUCTION_SETS):
        with pytest.raises(ValueError, match="out of range"):
            native.multiply(name, *arguments[1:])


def test_mixed_index_types(native):
    arguments = sound_call("multiply")
    arguments[1] = arguments[1].astype(np.int32)
    with pytest.raises(ValueError, match="do not fit"):
        native.multiply(*arguments)


def test_a_panel_whose_size_overflows(native):
    with pytest.raises(MemoryError):
        native.multiply(*sound_call("multiply")[:4], np.empty((0, 2**60 - 1)), np.empty((0, 2)))


def test_unknown_instructions(native):
    assert not native.supports("mmx")
    with pytest.raises(ValueError, match="lacks"):
        native.descend("mmx", *sound_call("descend")[1:])


def test_what_is_no_bit_generator_or_no_table(native):
    bits, layers, out = sound_call("normal")
    with pytest.raises(AttributeError):
        native.normal(object(), layers, out)
    with pytest.raises(ValueError, match="wrong size"):
        native.normal(bits, layers[:-1], out)


@pytest.mark.parametrize("function", extension.KERNELS)
def test_a_call_neither_takes_nor_leaves_a_reference(native, function):
    """Python 3.11 aborts when None runs out of references; later ones do not count them."""
    call, arguments, calls = getattr(native, function), sound_call(function), 200
    watched = [None, *arguments]
    before = [sys.getrefcount(each) for each in watched]
    for _ in range(calls):
        call(*arguments)
    after = [sys.getrefcount(each) for each in watched]
    assert np.abs(np.subtract(after, before)).max() < calls / 2
