"""CSV, TSV and plain text: rows of numbers, as people and programs save them.

`layout` finds the separator, the first row and the columns from the first lines; `rows` then
reads the numbers, in the `notation` that the table proves to have.
"""

from adjfree.io.table.layout import find_layout
from adjfree.io.table.rows import read_rows
from adjfree.io.text import Text
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted


def read_table(text: Text, wanted: Wanted, separator: str | None = None) -> Variable:
    """The numbers as a matrix, with a note on what was left out."""
    layout = find_layout(text, wanted, separator)
    if layout.doubt and wanted.length is None:
        raise layout.doubt
    table, note = read_rows(text, layout, wanted)
    if layout.doubt and not (layout.doubted_rows and table.size == wanted.length):
        table = table[layout.doubted_rows :]
        if table.size != wanted.length:
            raise layout.doubt
    return Variable.holding(wanted.name or "", table, " ".join([*layout.notes, note]).strip())
