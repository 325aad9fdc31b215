"""The paper's four tables, run as a user would, and a summary of how ours compare."""

import math
import shutil
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from benchmarks.common import ROOT, against, data_folder, run_adjfree, table

_PICTURES = ("paper-factors.png", "paper-data.png", "paper-semiconvergence.png")
_TWO_CORES = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
_TARGET_SECONDS = 300


def summary(number, markdown):
    """A row for each method of a report's table, over its problems and samplers."""
    header, _, *lines = (line.strip("| ").split(" | ") for line in markdown.strip().splitlines())
    quantity = "residual" if "residual" in header else "Morozov error"
    methods = defaultdict(list)
    for row in (dict(zip(header, line, strict=True)) for line in lines):
        solver, *settings = row["method"].split()
        methods[" ".join([solver, *(word for word in settings if "=" in word)])].append(row)
    for method, rows in methods.items():
        ratios, speed_ups = _ratios(rows, quantity), _ratios(rows, "seconds")
        yield [
            number,
            f"`{method}`",
            len(rows),
            _two_digits(statistics.median(ratios)),
            f"{_two_digits(min(ratios))} to {_two_digits(max(ratios))}",
            _two_digits(1 / statistics.median(speed_ups)) if speed_ups else "",
        ]


def _two_digits(value):
    return format(float(f"{value:.2g}"), "g")


def _ratios(rows, name):
    ratios = (float(row[name]) / float(row[f"{name} (paper)"]) for row in rows if name in row)
    return [ratio for ratio in ratios if math.isfinite(ratio)]


def report() -> str:
    """The comparison in docs/explanation/paper.md. Its pictures are replaced on the way."""
    matrices = data_folder() / "paper"
    rows, seconds = [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        for number in (1, 2, 3, 4):
            local = [f"problem.folder={matrices}"] if number == 3 else []
            start = time.perf_counter()
            run_adjfree(folder, "-m", f"+experiment=table{number}", *local, *_TWO_CORES)
            seconds += time.perf_counter() - start
            run_adjfree(folder, "report", f"table{number}", "--output", "report")
            markdown = Path(folder, "report", f"paper-table{number}.md").read_text(encoding="utf-8")
            rows += summary(number, markdown)
        for name in _PICTURES:
            shutil.copyfile(Path(folder, "report", name), ROOT / "docs" / "images" / name)
    total = against(seconds, _TARGET_SECONDS, digits=0)
    closing = (
        f"The four sweeps took {total} seconds with two workers; the target is {_TARGET_SECONDS}."
    )
    header = ["Table", "Method", "Runs", "Ours ÷ printed, median", "Range", "Speed-up, median"]
    return f"{table(header, rows)}\n\n{closing}"
