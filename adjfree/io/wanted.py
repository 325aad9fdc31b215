"""What the caller expects of a file, which settles some doubts about how to read it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Wanted:
    kind: Literal["matrix", "vector", "array"]
    length: int | None = None
    name: str | None = None  # of a variable, a column, a sheet or a member of an archive
    missing: bool = False  # gaps are allowed, and become NaN
    infinite: bool = False
    rhs_name: str | None = None  # of a column that is b, and so no part of the matrix

    @property
    def advice_on_gaps(self) -> str:
        if self.kind == "matrix" or self.missing or self.infinite:
            return ""
        return " To leave the gaps of a right-hand side out of the fit, set problem.missing=true."

    def admits(self, values: Any) -> Any:
        """For each value, whether it is allowed."""
        allowed = np.isfinite(values)
        if self.missing:
            allowed |= np.isnan(values)
        if self.infinite:
            allowed |= np.isinf(values)
        return allowed
