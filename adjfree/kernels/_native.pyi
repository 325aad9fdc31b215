"""Arrays are contiguous and hold doubles, except indices. Anything else raises an exception."""

from numpy.random import BitGenerator

from adjfree.kernels.extension import Array

def supports(instructions: str, /) -> bool:
    """Whether this processor has the instruction set."""

def multiply(
    instructions: str, indptr: Array, indices: Array, data: Array, rows: Array, images: Array, /
) -> None:
    """images[k] = A rows[k], for A in compressed sparse rows."""

def descend(
    instructions: str, images: Array, divisors: Array, residual: Array, lengths: Array, /
) -> None:
    """For each k in turn: lengths[k] = ⟨images[k], r⟩ / divisors[k], r −= lengths[k] images[k]."""

def sum_squares(instructions: str, rows: Array, squares: Array, /) -> None:
    """squares[k] = ‖rows[k]‖²."""

def unpack_signs(instructions: str, octets: Array, signs: Array, /) -> None:
    """Fill each row of `signs` with ±1 from the bits of that row of bytes, the highest first."""

def normal(bits: BitGenerator, layers: Array, out: Array, /) -> None:
    """Fill the matrix `out` with normal numbers. The caller holds the generator's lock."""

def normal_pcg64(state: Array, layers: Array, out: Array, /) -> None:
    """As `normal`, with AVX-512, for a PCG64 whose `state` is advanced in place.

    That is four unsigned words: the low and the high half of the state, and of the increment.
    """
