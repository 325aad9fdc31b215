"""Few entries in each row, in unknown places."""

from collections.abc import Iterator
from dataclasses import dataclass

from adjfree.core.structure import BlackBox, Fit, Forecast
from adjfree.structures.sparse.peeling import peel, peeling_forecast
from adjfree.structures.sparse.refitting import HeldAsPattern
from adjfree.structures.thinning import FEW_COLUMNS, survey_rows


@dataclass(frozen=True)
class Sparse(HeldAsPattern):
    """Few entries in each row, wherever they are; found by peeling."""

    def forecast(self, box: BlackBox) -> Forecast | None:
        rows = survey_rows(box)
        if rows.entries >= box.d > FEW_COLUMNS:
            return None
        return peeling_forecast(box, rows.entries, rows.nonzero)

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        return peel(box)
