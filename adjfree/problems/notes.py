"""What a run's summary says about the files that were read."""

import numpy as np

from adjfree.linalg.arrays import Array


def with_notes(subject: str, *notes: str) -> str:
    text = " ".join(filter(None, notes))
    return f"{subject} ({text})" if text else subject


def mask_gaps(b: Array, notes: list[str]) -> Array:
    """b with its NaN masked, which is added to `notes`."""
    if not (gaps := np.count_nonzero(np.isnan(b))):
        return b
    notes.append(f"It lacks {gaps:,} of {b.size:,} values, which are left out of the fit.")
    return np.ma.masked_invalid(b)
