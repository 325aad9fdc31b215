"""Inner loops in C, each behind a function that falls back on NumPy and SciPy.

The extension is optional: it is built on installation if there is a compiler, and
ADJFREE_COMPILED=0 in the environment switches it off. It serves real double precision.
"""

from adjfree.kernels.extension import instructions

__all__ = ["instructions"]
