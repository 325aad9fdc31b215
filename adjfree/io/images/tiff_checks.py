"""Whether a TIFF file is whole. tifffile only logs a loss, and returns the pages that are left."""

import json
import math
import struct
from typing import Any

import tifffile


def check_whole(file: Any) -> None:
    """Raise a ValueError if pages, tags or pixels are missing."""
    count = len(file.pages)
    link = file.pages.next_page_offset
    if link is not None and _integer(file, link, file.tiff.offsetformat):
        raise ValueError(f"the page after its first {count} is lost")
    for number, page in enumerate(file.pages, 1):
        _check_page(file, page, number)


def check_promise(file: Any, entries: int) -> None:
    """Raise a ValueError if the file's description speaks of more entries than were found."""
    page, promised = file.pages.first, 0
    if file.is_imagej:
        counts = file.imagej_metadata
        planes = math.prod(counts.get(axis, 1) for axis in ("frames", "slices", "channels"))
        promised = planes * page.imagelength * page.imagewidth
    elif (page.shaped_description or "").startswith("{"):
        shape = json.loads(page.shaped_description)["shape"]
        # A program that crops an image keeps its description, which then fits no number of pages.
        promised = math.prod(shape) if math.prod(shape) % page.size == 0 else 0
    if entries < promised:
        raise ValueError(f"it describes {promised:,} values, but holds {entries:,}")


def _check_page(file: Any, page: Any, number: int) -> None:
    if isinstance(page, tifffile.TiffPage):  # some microscopes have pages without tags
        if len(page.tags) < _integer(file, page.offset, file.tiff.tagnoformat):
            raise ValueError(f"a tag of page {number} cannot be read")
        if "JPEGInterchangeFormat" not in page.tags and not file.is_lsm:  # they list in other ways
            for kind, is_needed in ("Offsets", True), ("ByteCounts", page.compression != 1):
                tag = page.tags.get(f"Tile{kind}") or page.tags.get(f"Strip{kind}")
                if is_needed if tag is None else tag.count != math.prod(page.chunked):
                    raise ValueError(f"the list of the strips or tiles of page {number} is wrong")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if page.keyframe.compression != 1 and max(ends, default=0) > file.filehandle.size:
        # Some decoders fill in what is missing. Plain pixels are counted as they are read.
        raise ValueError(f"the pixels of page {number} are cut off")


def _integer(file: Any, offset: int, form: str) -> int:
    file.filehandle.seek(offset)
    return int(struct.unpack(form, file.filehandle.read(struct.calcsize(form)))[0])
