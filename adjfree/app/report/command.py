"""`adjfree report`: a sweep as an HTML page, tables and figures."""

import argparse
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from adjfree.app.report.font_cache import keep_font_cache_in
from adjfree.app.terminal import cause, say
from adjfree.app.tracking.reading import latest_sweep
from adjfree.app.tracking.recording import close_killed
from adjfree.app.tracking.store import is_read_only, open_store
from adjfree.core.errors import InputError

_LONGEST_STEM = 80  # leaves room for the rest of a path within Windows' 260 characters


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        "adjfree report",
        description="Turn a sweep into one HTML page, with its tables and figures as files.",
    )
    parser.add_argument("sweep", nargs="?", help="its name; default: the latest")
    parser.add_argument("--runs-dir", default="runs", metavar="DIR", help="default: runs")
    parser.add_argument("--output", metavar="DIR", help="default: reports/<sweep> under --runs-dir")
    flags = parser.parse_args(argv)
    store = open_store(flags.runs_dir)
    close_killed(store)
    runs_dir = Path(flags.runs_dir).expanduser()
    if is_read_only(runs_dir):
        reports = Path("reports")
    else:
        reports = runs_dir / "reports"
        keep_font_cache_in(runs_dir)
    # Only now, so that --help and a wrong folder do not wait for matplotlib.
    from mlflow.exceptions import MlflowException

    from adjfree.app.report.content import build_report
    from adjfree.app.report.files import PAGE, write_report

    try:
        report = build_report(store, flags.sweep or latest_sweep(store))
    except MlflowException as error:
        raise InputError(f"the runs cannot be read: {cause(error)}") from error
    folder = Path(flags.output or reports / folder_name(report.name)).expanduser()
    try:
        names = write_report(report, folder)
    except OSError as error:
        raise InputError(f"the report cannot be written to {folder}: {error}") from error
    say(f"{folder / PAGE}\nBeside it: {', '.join(name for name in names if name != PAGE)}")
    return 0


def folder_name(sweep: str) -> str:
    """One harmless path component, and a different one for each name."""
    plain = re.sub(r"[^\w.-]+", "_", sweep, flags=re.ASCII).strip(".")[:_LONGEST_STEM]
    if plain == sweep:
        return plain
    return f"{plain}-{hashlib.sha256(sweep.encode(errors='replace')).hexdigest()[:8]}"
