"""Check the indices of a sparse matrix from a file, which SciPy's compiled code would trust."""

from typing import Any


def check_indices(matrix: Any) -> None:
    """Raise a ValueError unless every pointer and index of a CSR, CSC or BSR array is in range."""
    matrix.check_format(full_check=True)
    # SciPy skips this if the last pointer is 0 or less, and its subtraction can overflow.
    if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
        raise ValueError("its index pointers decrease")
