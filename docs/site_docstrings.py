"""A Griffe extension for docstrings that describe several names in one entry, as "rtol, atol"."""

from itertools import groupby

import griffe


class KeepSharedEntries(griffe.Extension):
    """Griffe would repeat the text for each name, with the type and default of the first."""

    def on_object(self, *, obj, **_):
        if obj.docstring is None:
            return
        obj.docstring.parsed = obj.docstring.parse("numpy")
        for section in obj.docstring.parsed:
            if section.kind.value in ("parameters", "attributes"):
                groups = groupby(section.value, lambda entry: entry.description)
                section.value = [joined(list(entries)) for _, entries in groups]


def joined(entries):
    """One entry without a type or a default. The signature above it shows the defaults."""
    names = ", ".join(entry.name for entry in entries)
    return type(entries[0])(names, description=entries[0].description)
