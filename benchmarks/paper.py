"""The paper's four tables, run as a user would, with its figures beside ours."""

import shutil
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT, against, data_folder, run_adjfree

_PICTURES = ("paper-factors.png", "paper-data.png", "paper-semiconvergence.png")
_TWO_CORES = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
_TARGET_SECONDS = 300


def report() -> str:
    """The comparison in docs/paper.md. Its pictures in docs/images are replaced on the way."""
    matrices = data_folder() / "paper"
    sections, seconds = [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        for number in (1, 2, 3, 4):
            local = [f"problem.folder={matrices}"] if number == 3 else []
            start = time.perf_counter()
            run_adjfree(folder, "-m", f"+experiment=table{number}", *local, *_TWO_CORES)
            seconds += time.perf_counter() - start
            run_adjfree(folder, "report", f"table{number}", "--output", "report")
            table = Path(folder, "report", f"paper-table{number}.md").read_text(encoding="utf-8")
            sections.append(f"### Table {number}\n\n{table}")
        for name in _PICTURES:
            shutil.copyfile(Path(folder, "report", name), ROOT / "docs" / "images" / name)
    total = against(seconds, _TARGET_SECONDS, digits=0)
    closing = (
        f"The four sweeps took {total} seconds with two workers; the target is {_TARGET_SECONDS}."
    )
    return "\n".join([*sections, closing])
