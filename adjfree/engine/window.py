"""The last few directions, scaled and combined so that their images are orthonormal."""

from typing import Any, NamedTuple

import numpy as np

from adjfree.core.state import State
from adjfree.linalg import blocks
from adjfree.linalg.arrays import Array

_PAGE = 32


class Page(NamedTuple):
    """Rows that are combined alike.

    `shadows` start as made-up rounding errors, a few numbers a row. Their size then estimates
    how far an image is from A times its direction; a bound would be far too pessimistic.
    """

    directions: Array
    images: Array
    shadows: Array

    @property
    def rows(self) -> int:
        return len(self.images)

    def head(self, rows: int) -> "Page":
        return Page(*(part[:rows] for part in self))


class Window:
    """A view of the pages in `state.notes`. The subspace step fills it; samplers may read it."""

    def __init__(self, state: State) -> None:
        empty: dict[str, Any] = {"pages": [], "filled": 0, "dropped": False}
        self._notes = state.notes.setdefault("window", empty)

    @property
    def pages(self) -> list[Page]:
        pages = [Page(*page) for page in self._notes["pages"]]
        return [*pages[:-1], *(page.head(self._notes["filled"]) for page in pages[-1:])]

    @property
    def is_empty(self) -> bool:
        return not self._notes["pages"]

    @property
    def is_complete(self) -> bool:
        """Whether it holds every direction since the start of the run."""
        return not self._notes["dropped"]

    def project_out(self, block: Page) -> None:
        """Make the block's images orthogonal to those held."""
        for page in self.pages:
            overlaps = blocks.overlaps(block.images, page.images)
            for rows, others in zip(block, page, strict=True):
                blocks.subtract(rows, overlaps, others)

    def add(self, block: Page, size: int) -> None:
        """Keep this block, and before it as many directions as make `size` in all."""
        notes, pages = self._notes, self._notes["pages"]
        if block.rows == 1 and pages and notes["filled"] < len(pages[-1][0]):
            for held, part in zip(pages[-1], block, strict=True):
                held[notes["filled"]] = part[0]
            notes["filled"] += 1
            return
        rows = block.rows if block.rows > 1 else max(1, min(_PAGE, size // 8))
        while pages and sum(len(page[0]) for page in pages) + rows > size:
            del pages[0]
            notes["dropped"] = True
        notes["filled"] = block.rows
        if rows > block.rows:  # zero rows, which do no harm until they are filled
            block = Page(*(np.pad(part, ((0, rows - 1), (0, 0))) for part in block))
        pages.append(list(block))

    def clear(self) -> None:
        self._notes.update(pages=[], filled=0, dropped=self._notes["dropped"] or not self.is_empty)
