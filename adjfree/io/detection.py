"""Open a file by what it contains, since endings are often wrong."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any

from adjfree.io.faults import Fault
from adjfree.io.matlab.classic import classic_variables
from adjfree.io.matlab.hdf5 import hdf5_variables
from adjfree.io.matrix_market import has_banner, read_market
from adjfree.io.numpy_files import npy_variables, npz_variables
from adjfree.io.table.cells import Wanted
from adjfree.io.table.rows import read_table
from adjfree.io.text import Text
from adjfree.io.variables import Variable

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC_MAT_VERSION = (b"\x00\x01IM", b"\x01\x00MI")

# Formats that are met in this field and would fail obscurely, or pass for a table.
_REFUSED_BINARY = {
    rb"(?s).{257}ustar": "a tar archive. Unpack it, and name the .mtx file in it.",
    rb"\x89HDF": "HDF5 without MATLAB's header. Save the array as .npy, or as .mat with -v7.",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save the sheet as CSV.",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded. Save the array with numpy.save.",
}
_REFUSED_TEXT = {
    r"(?im)^\s*[rcpi][suhzr][ae](\s+\d+){3,4}\s*\n\s*\(": (
        "a Harwell-Boeing or Rutherford-Boeing file, which is not read. The collections offer "
        "each matrix as Matrix Market (.mtx) or MATLAB (.mat) too; take one of those."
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
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        head = stream.read(1024)
        for magic, decompress in _COMPRESSIONS.items():
            if head.startswith(magic):
                stream.seek(0)
                stream = stack.enter_context(decompress(stream))
                head = stream.read(1024)
                break
        stream.seek(0)
        if not head:
            raise Fault("the file is empty.")
        endings = {suffix.lower() for suffix in path.suffixes[-2:]}
        if not endings & {".gz", ".bz2", ".xz"}:
            endings = {path.suffix.lower()}
        if head.startswith(b"\x93NUMPY"):
            yield npy_variables(stream)
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield npz_variables(stream)
        elif head[512:].startswith(_HDF5) or head.startswith(b"MATLAB 7.3 MAT-file"):
            yield stack.enter_context(hdf5_variables(stream))
        elif _is_classic_mat(head, endings):
            yield classic_variables(stream)
        else:
            _refuse(_REFUSED_BINARY, head)
            yield [_read_text(stack.enter_context(closing(Text(stream))), endings, wanted)]


def _is_classic_mat(head: bytes, endings: set[str]) -> bool:
    if head[124:128] in _CLASSIC_MAT_VERSION or head.startswith(b"MATLAB 5.0 MAT-file"):
        return True
    # Version 4 has no signature, but starts with a small 32-bit integer. `save -ascii` is text.
    return ".mat" in endings and b"\0\0" in (head[:2], head[2:4])


def _read_text(text: Text, endings: set[str], wanted: Wanted) -> Variable:
    if not has_banner(text):
        _refuse(_REFUSED_TEXT, "\n".join(line[:200] for _, line in islice(text.lines(), 6)))
        if not endings & {".mtx", ".mm"}:
            return Variable.holding(wanted.column or "", *read_table(text, wanted))
    return Variable.holding("", *read_market(text))


def _refuse(formats: dict[Any, str], head: str | bytes) -> None:
    for pattern, description in formats.items():
        if (re.match if isinstance(head, bytes) else re.search)(pattern, head):
            raise Fault(f"this is {description}")
