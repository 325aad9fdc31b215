"""Run the benchmarks, and put each report between its two marks in the docs."""

import argparse
import importlib
import os
import platform
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import scipy

from benchmarks.common import ROOT

SECTIONS = """
    learning evaluations verdicts noise penalties losses nonlinear uncertainty
    speed memory parallel sweeping reading
"""
BENCHMARKS_PAGE = "reference/benchmarks.md"
PAGES = {**dict.fromkeys(SECTIONS.split(), BENCHMARKS_PAGE), "paper": "explanation/paper.md"}


def publish(page, name, text):
    path = ROOT / "docs" / page
    before, rest = path.read_text(encoding="utf-8").split(f"<!-- {name} -->")
    after = rest.split(f"<!-- /{name} -->")[1]
    path.write_text(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}", encoding="utf-8")


def redraw_examples():
    """Those whose picture the docs hold."""
    images = ROOT / "docs" / "images"
    for example in sorted(ROOT.glob("examples/*.py")):
        if (images / f"{example.stem}.png").exists():
            subprocess.run([sys.executable, example], cwd=images, check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(PAGES)}; by default all")
    names = parser.parse_args().names
    if unknown := set(names) - set(PAGES):
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    for name in names or PAGES:
        with patch.dict(os.environ):  # Dask leaves a setting that slows malloc in new processes
            report = importlib.import_module(f"benchmarks.{name}").report()
        print(report, end="\n\n", flush=True)
        publish(PAGES[name], name, report)
    if not names:
        redraw_examples()
    machine = (
        f"Measured on {os.cpu_count()} {platform.machine()} cores under {platform.system()}, with "
        f"Python {platform.python_version()}, NumPy {np.__version__} and SciPy {scipy.__version__}."
    )
    publish(BENCHMARKS_PAGE, "machine", machine)


if __name__ == "__main__":
    main()
