"""Whether the C extension is there, and which arrays it can take."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["INSTRUCTION_SETS", "Array", "instructions", "instructions_for", "is_plain", "native"]

Array = NDArray[Any]

INSTRUCTION_SETS = ("avx512", "avx2", "plain")  # the fastest first
KERNELS = ("multiply", "descend", "sum_squares", "unpack_signs", "normal", "normal_pcg64")

try:
    import adjfree.kernels._native as native
except ImportError:
    chosen = None
else:
    _wanted = os.environ.get("ADJFREE_COMPILED") != "0"
    # An editable installation keeps its old binary when the sources gain a kernel.
    _complete = all(hasattr(native, name) for name in KERNELS)
    chosen = next(filter(native.supports, INSTRUCTION_SETS)) if _wanted and _complete else None


def instructions() -> str | None:
    """What the compiled path runs on: "avx512", "avx2" or "plain". None if it is not in use."""
    return chosen


def instructions_for(*arrays: Array) -> str | None:
    """As `instructions`, but None unless these are all doubles, laid out as C expects."""
    for array in arrays:
        if not (array.dtype == np.float64 and is_plain(array)):
            return None
    return chosen


def is_plain(array: Array) -> bool:
    """Whether C can read it as it lies."""
    return array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative
