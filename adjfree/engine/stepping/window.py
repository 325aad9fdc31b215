"""The last few directions, scaled and combined so that their images are orthonormal."""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from adjfree.engine.records import Record
from adjfree.linalg import blocks
from adjfree.linalg.arrays import Array

_PAGE = 32  # rows; enough for products with a page to run at full speed
_PAGES_PER_WINDOW = 8  # the oldest page goes at once, and should be a small part of the window


class Page(NamedTuple):
    """Rows that are combined alike.

    `errors` start as made-up rounding errors, a few numbers a row. Their size then estimates
    how far an image is from A times its direction; a bound would be far too pessimistic.
    """

    directions: Array
    images: Array
    errors: Array

    @property
    def rows(self) -> int:
        return len(self.images)

    def head(self, rows: int) -> "Page":
        return Page(*(part[:rows] for part in self))


@dataclass(eq=False)
class Window(Record):
    """The subspace step fills it. A sampler gets from it `last_image` and `hand_over`."""

    key: ClassVar[str] = "window"
    stored: list[list[Array]] = field(default_factory=list)
    filled: int = 0  # rows of the last page
    dropped: bool = False

    @property
    def pages(self) -> list[Page]:
        pages = [Page(*page) for page in self.stored]
        return [*pages[:-1], *(page.head(self.filled) for page in pages[-1:])]

    @property
    def is_empty(self) -> bool:
        return not self.stored

    @property
    def is_complete(self) -> bool:
        """Whether it holds every direction since the start of the run."""
        return not self.dropped

    @property
    def last_image(self) -> Array:
        return np.asarray(self.pages[-1].images[-1])

    def hand_over(self) -> Page | None:
        """The newest page, which the caller may overwrite. The window is then empty."""
        newest = self.pages[-1] if self.stored else None
        self.clear()
        return newest

    def project_out(self, block: Page) -> None:
        """Make the block's images orthogonal to those held."""
        for page in self.pages:
            overlaps = blocks.overlaps(block.images, page.images)
            for rows, others in zip(block, page, strict=True):
                blocks.subtract(rows, overlaps, others)

    def add(self, block: Page, size: int) -> None:
        """Keep this block, and before it as many directions as make `size` in all."""
        pages = self.stored
        if block.rows == 1 and pages and self.filled < len(pages[-1][0]):
            for held, part in zip(pages[-1], block, strict=True):
                held[self.filled] = part[0]
            self.filled += 1
            return
        rows = block.rows if block.rows > 1 else max(1, min(_PAGE, size // _PAGES_PER_WINDOW))
        while pages and sum(len(page[0]) for page in pages) + rows > size:
            del pages[0]
            self.dropped = True
        self.filled = block.rows
        if rows > block.rows:  # zero rows, which do no harm until they are filled
            block = Page(*(np.pad(part, ((0, rows - 1), (0, 0))) for part in block))
        pages.append(list(block))

    def clear(self) -> None:
        self.stored, self.filled, self.dropped = [], 0, self.dropped or not self.is_empty
