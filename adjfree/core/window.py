"""The last few directions, scaled and combined so that their images are orthonormal."""

from typing import Any

import numpy as np

from adjfree.core import blocks
from adjfree.core.arrays import Array
from adjfree.core.batch import Batch
from adjfree.core.state import State

_PAGE = 32


class Window:
    """A view of the pages in `state.notes`. The subspace step fills it; samplers may read it."""

    def __init__(self, state: State) -> None:
        empty: dict[str, Any] = {"pages": [], "filled": 0, "dropped": False}
        self._notes = state.notes.setdefault("window", empty)

    @property
    def pages(self) -> list[Batch]:
        pages = [Batch(*page) for page in self._notes["pages"]]
        return [*pages[:-1], *(page[: self._notes["filled"]] for page in pages[-1:])]

    @property
    def is_complete(self) -> bool:
        """Whether it still holds every direction that it was given."""
        return not self._notes["dropped"]

    def project_out(self, directions: Array, images: Array) -> None:
        """Make the images orthogonal to those held, and change the directions alike."""
        for page in self.pages:
            overlaps = blocks.overlaps(images, page.images)
            blocks.subtract(images, overlaps, page.images)
            blocks.subtract(directions, overlaps, page.directions)

    def add(self, block: Batch, size: int) -> None:
        """Keep this block, and before it as many directions as make `size` in all."""
        notes, pages = self._notes, self._notes["pages"]
        if len(block) == 1 and pages and notes["filled"] < len(pages[-1][0]):
            pages[-1][0][notes["filled"]] = block.directions[0]
            pages[-1][1][notes["filled"]] = block.images[0]
            notes["filled"] += 1
            return
        rows = len(block) if len(block) > 1 else max(1, min(_PAGE, size // 8))
        while pages and sum(len(page[0]) for page in pages) + rows > size:
            del pages[0]
            notes["dropped"] = True
        page = [block.directions, block.images]
        if rows > len(block):
            page = [np.pad(part, ((0, rows - 1), (0, 0))) for part in page]
        pages.append(page)
        notes["filled"] = len(block)

    def clear(self) -> None:
        self._notes.update(pages=[], filled=0, dropped=False)
