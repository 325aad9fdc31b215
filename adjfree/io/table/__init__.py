"""CSV, TSV and plain text: rows of numbers, as people and programs save them.

`layout` finds the separator, the first row and the columns from the first lines; `rows` then
reads the numbers, in the `notation` that the table proves to have.
"""

from dataclasses import replace

from adjfree.io.table.layout import find_layout
from adjfree.io.table.rows import read_rows
from adjfree.io.text import Text
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted


def read_table(text: Text, wanted: Wanted, in_sheet: bool = False) -> Variable:
    """The numbers as a matrix, with a note on what was left out. A sheet has tabs between cells."""
    layout = find_layout(text, wanted, in_sheet)
    if layout.doubt and wanted.length is None:
        raise layout.doubt
    table, note = read_rows(text, layout, wanted)
    if layout.doubt and not (layout.doubted_rows and table.size == wanted.length):
        table = table[layout.doubted_rows :]
        if table.size != wanted.length:
            raise layout.doubt
    notes = filter(None, [*layout.notes, str(layout.marked or ""), note])
    columns = layout.columns
    names = tuple(columns.names[column] for column in columns.kept) if columns.names else ()
    return replace(Variable.holding(wanted.name or "", table, " ".join(notes)), column_names=names)
