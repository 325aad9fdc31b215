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

def normal(bits: BitGenerator, layers: Array, out: Array, /) -> None:
    """Fill the matrix `out` with normal numbers. The caller holds the generator's lock."""
