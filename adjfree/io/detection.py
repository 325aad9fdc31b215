"""Open a file by what it contains, since endings are often wrong."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path, PurePath
from typing import IO, Any

from adjfree.io.archives import tar_variables
from adjfree.io.faults import Fault, parsing
from adjfree.io.harwell_boeing import harwell_boeing_variables
from adjfree.io.harwell_boeing.header import has_header
from adjfree.io.matlab.classic import classic_variables
from adjfree.io.matlab.hdf5 import hdf5_variables
from adjfree.io.matrix_market import read_market
from adjfree.io.matrix_market.header import has_banner
from adjfree.io.numpy_files import npy_variables, npz_variables
from adjfree.io.table import read_table
from adjfree.io.text import Text
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted
from adjfree.io.xlsx import xlsx_variables
from adjfree.io.xlsx.workbook import WORKBOOK_PART

_HEAD_BYTES = 1024  # hold every signature; the last is HDF5's, behind MATLAB's 512 bytes
_HEAD_LINES, _HEAD_COLUMNS = 6, 200  # hold the signatures of the text formats below
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC_MAT_VERSION = (b"\x00\x01IM", b"\x01\x00MI")
_PNG, _JPEG, _TIFF = b"\x89PNG", b"\xff\xd8\xff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TAR = re.compile(rb"(?s).{257}ustar[\0 ]")

# Formats that are met in this field and would fail obscurely, or pass for a table.
_REFUSED_BINARY = {
    rb"\x89HDF": "HDF5 without MATLAB's header. Save the array as .npy, or as .mat with -v7.",
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password. Save it as .xlsx or as CSV.",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded. Save the array with numpy.save.",
    rb"(?s)GIF8[79]a|BM.{4}\0{4}|RIFF.{4}WEBP|.{4}ftyp(hei|avif|mif)": (
        "an image in a format that is not read. Save it as PNG or TIFF."
    ),
}
_REFUSED_TEXT = {
    r"(?im)^\s*[rcpi][suhzr][ae](\s+\d+){3,4}\s*\n\s*\(": (
        "a Harwell-Boeing file whose type is not on its third line. Delete what was put above "
        "its title."
    ),
    r"(?m)^# name: .*\n# type: ": "Octave's text format. Save it again with save -v7.",
    r"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
    r"(?i)\A\s*<(!doctype|html|\?xml)": "a web page or XML, perhaps left by a failed download.",
}


@contextmanager
def open_variables(path: Path, wanted: Wanted) -> Iterator[list[Variable]]:
    """The numeric arrays in the file; they can be loaded until the block ends."""
    if path.exists() and not path.is_file():
        raise Fault("this is a folder, a pipe or a device; name a file.")
    with ExitStack() as stack:
        yield _variables(stack, stack.enter_context(path.open("rb")), path.name, wanted)


def _variables(
    stack: ExitStack, stream: IO[bytes], name: str, wanted: Wanted, in_archive: bool = False
) -> list[Variable]:
    head = stream.read(_HEAD_BYTES)
    for magic, decompress in _COMPRESSIONS.items():
        if head.startswith(magic):
            stream.seek(0)
            stream = stack.enter_context(decompress(stream))
            head = stream.read(_HEAD_BYTES)
            break
    stream.seek(0)
    if not head:
        raise Fault("the file is empty.")
    ending = PurePath(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix
    if _TAR.match(head):
        if in_archive:
            raise Fault("this is an archive within an archive. Unpack the outer one.")
        return tar_variables(stream, wanted, partial(_variables, stack, in_archive=True))
    if head.startswith(b"\x93NUMPY"):
        return npy_variables(stream)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with parsing("zip archive"):
            is_workbook = WORKBOOK_PART in zipfile.ZipFile(stream).namelist()
        return xlsx_variables(stream, wanted) if is_workbook else npz_variables(stream)
    if head.startswith((_PNG, _JPEG, *_TIFF)):
        return [_read_image(stream, head, wanted)]
    if head[512:].startswith(_HDF5) or head.startswith(b"MATLAB 7.3 MAT-file"):
        return stack.enter_context(hdf5_variables(stream))
    if _is_classic_mat(head, ending):
        return classic_variables(stream, wanted)
    _refuse(_REFUSED_BINARY, head)
    return _read_text(stack.enter_context(closing(Text(stream))), ending, wanted)


def _is_classic_mat(head: bytes, ending: str) -> bool:
    if head[124:128] in _CLASSIC_MAT_VERSION or head.startswith(b"MATLAB 5.0 MAT-file"):
        return True
    # Version 4 has no signature, but starts with a small 32-bit integer. `save -ascii` is text.
    return ending == ".mat" and b"\0\0" in (head[:2], head[2:4])


def _read_image(stream: IO[bytes], head: bytes, wanted: Wanted) -> Variable:
    from adjfree.io.images import jpeg, png, tiff  # their libraries are slow to import

    if head.startswith(_TIFF):
        return tiff.read_tiff(stream, wanted)
    return (png.read_png if head.startswith(_PNG) else jpeg.read_jpeg)(stream, wanted)


def _read_text(text: Text, ending: str, wanted: Wanted) -> list[Variable]:
    if not has_banner(text):
        if has_header(text):
            return harwell_boeing_variables(text, wanted)
        lines = islice(text.lines(), _HEAD_LINES)
        _refuse(_REFUSED_TEXT, "\n".join(line[:_HEAD_COLUMNS] for _, line in lines))
        if re.fullmatch(r"\.(rb|hb|[rcp][suzr]a)", ending):
            raise Fault("its Harwell-Boeing header is damaged or truncated.")
        if ending not in (".mtx", ".mm"):
            return [read_table(text, wanted)]
    return [Variable.holding("", *read_market(text, wanted))]


def _refuse(formats: dict[Any, str], head: str | bytes) -> None:
    for pattern, description in formats.items():
        if (re.match if isinstance(head, bytes) else re.search)(pattern, head):
            raise Fault(f"this is {description}")
