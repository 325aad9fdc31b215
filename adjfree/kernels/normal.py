"""NumPy's stream of normal numbers, several times faster."""

from functools import cache

import numpy as np

from adjfree.kernels import extension
from adjfree.kernels.extension import Array

_LAYERS = 256
_POSITIONS = 2.0**52  # the equal steps into which a layer's width is divided
_FEWEST = 4096  # a solve that never draws this many at once is not worth 2 ms for the table
_CHECKED = 20_000  # about five of so many numbers come from the tail, the rarest branch


def standard_normal(rng: np.random.Generator, count: int, dim: int) -> Array:
    """What `rng.standard_normal((count, dim))` returns, leaving `rng` in the same state."""
    # A subclass may draw in its own way.
    worthwhile = count * dim >= _FEWEST and type(rng) is np.random.Generator
    if worthwhile and extension.instructions() and (layers := _checked_layers()) is not None:
        return _draw(rng.bit_generator, layers, count, dim)
    return rng.standard_normal((count, dim))


def _draw(bits: np.random.BitGenerator, layers: Array, count: int, dim: int) -> Array:
    rows = np.empty((count, dim))
    with bits.lock:
        if type(bits) is np.random.PCG64 and extension.instructions() == "avx512":
            _fill_from_pcg64(bits, layers, rows)
        else:
            extension.native.normal(bits, layers, rows)
    return rows


def _fill_from_pcg64(bits: np.random.PCG64, layers: Array, rows: Array) -> None:
    """The kernel runs NumPy's default generator itself, many steps at a time."""
    whole = bits.state
    numbers = whole["state"]
    words = bytearray(
        numbers["state"].to_bytes(16, "little") + numbers["inc"].to_bytes(16, "little")
    )
    extension.native.normal_pcg64(np.frombuffer(words, np.uint64), layers, rows)
    numbers["state"] = int.from_bytes(words[:16], "little")
    bits.state = whole


@cache
def _checked_layers() -> Array | None:
    """None if this NumPy draws in another way: it does not promise to keep its method."""
    layers = _layers()
    ours = _draw(np.random.PCG64(0), layers, 1, _CHECKED)
    theirs = np.random.Generator(np.random.PCG64(0)).standard_normal((1, _CHECKED))
    return layers if np.array_equal(ours, theirs) else None


def _layers() -> Array:
    """The struct `Layers` of ziggurat.h: rectangles of equal area that cover exp(−x²/2).

    Layer 1 is the top and 255 the widest. Layer 0 is the base, which stands for the tail too.
    """
    steps = np.array(_numpy_steps())
    widths = steps * _POSITIONS
    cores = np.floor(np.roll(widths, 1) / widths * _POSITIONS)  # as wide as the layer above
    floors = np.exp(-widths * widths / 2)
    cores[1], floors[0] = 0, 1  # nothing lies above the top layer but the curve's peak
    return np.concatenate([steps, -steps, cores, floors])


def _numpy_steps() -> list[float]:
    """Ask NumPy for the first position in each layer; a formula would differ in the last bits.

    SFC64 can be told what to return next: the sum of three words of its state.
    """
    bits = np.random.SFC64(0)
    rng, state, steps = np.random.Generator(bits), bits.state, []
    for layer in range(_LAYERS):
        state["state"]["state"][:] = 2 * _LAYERS + layer, 0, 0, 0
        bits.state = state
        steps.append(rng.standard_normal())
    return steps
