"""`adjfree list`: every strategy, with its origin and a line about it."""

import argparse
from collections.abc import Sequence

from adjfree import registry
from adjfree.app.config.options import fields_of, is_shadowed
from adjfree.app.terminal import aligned, say
from adjfree.core.errors import InputError


def main(argv: Sequence[str]) -> int:
    description = "Show every strategy, built-in or from a plugin, with its fields."
    argparse.ArgumentParser("adjfree list", description=description).parse_args(argv)
    rows = []
    for kind in registry.KINDS:
        for entry in registry.entries(kind):
            origin = f"{entry.package} {entry.version}" if entry.is_plugin else "built-in"
            rows.append((f"{kind}={entry.name}", origin, _about(entry)))
        rows.append(("", "", ""))
    say(aligned(rows[:-1]))
    return 0


def _about(entry: registry.Entry) -> str:
    if is_shadowed(entry):
        return "UNUSABLE: a built-in has this name; rename the entry point"
    try:
        strategy = registry.find(entry.kind, entry.name).load()
    except InputError as error:
        return "UNUSABLE: " + " ".join(str(error).split())
    line = (strategy.__doc__ or "").strip().partition("\n")[0]
    if line.startswith(f"{strategy.__name__}("):  # what dataclass writes for want of a docstring
        line = ""
    fields = ", ".join(field.name for field in fields_of(strategy))
    return " ".join(filter(None, [line, fields and f"[{fields}]"]))
