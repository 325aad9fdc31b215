"""What a command and each job of a sweep cost, beyond the solve itself."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import against, run_adjfree, table

_JOB = ("solver=rd", "problem=invint")
_FEW, _MANY = 2, 22
_BARE_IMPORT = "import scipy.sparse.linalg, hydra, pydantic"
_REPEATS = 7


def _bare_import():
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _BARE_IMPORT], check=True)
    return time.perf_counter() - start


def _single_run(folder):
    """The seconds until the verdict is shown with `output` written, and until the exit."""
    output = Path(folder, f"x{time.time_ns()}.npy")
    command = [sys.executable, "-m", "adjfree", *_JOB, "sampler=normal", f"output={output.name}"]
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        is_answered = any(line.startswith("status") for line in process.stdout) and output.exists()
        answered = time.perf_counter() - start
        is_recorded = any(line.startswith("run") for line in process.stdout)
    if process.returncode or not (is_answered and is_recorded):
        raise RuntimeError("the run was not answered, then recorded")
    return answered, time.perf_counter() - start


def _command_table(folder):
    """They take turns, so that a busy moment hits them alike."""
    times = [(_bare_import(), *_single_run(folder)) for _ in range(_REPEATS)]
    bare, answered, ended = map(statistics.median, zip(*times, strict=True))
    rows = [
        (f"`{_BARE_IMPORT}`", f"{bare:.2f}", "1", ""),
        (
            "Verdict shown, `output` written",
            f"{answered:.2f}",
            against(answered / bare, 3),
            "at most 3",
        ),
        ("Run recorded, command ended", f"{ended:.2f}", against(ended / bare, 6), "at most 6"),
    ]
    return table([f"One run, median of {_REPEATS}", "Seconds", "÷ import", "Target"], rows)


def _seconds_outside_the_solver(folder: str, jobs: int) -> float:
    from adjfree.app.tracking.reading import read_sweep
    from adjfree.app.tracking.store import open_store

    name = f"sweep-{time.time_ns()}"
    sweep = ["-m", *_JOB, f"seed=range({jobs})", f"sweep={name}", f"runs_dir={folder}"]
    start = time.perf_counter()
    run_adjfree(folder, *sweep)
    seconds = time.perf_counter() - start
    runs = read_sweep(open_store(folder), name)
    if [run.state for run in runs] != ["FINISHED"] * jobs:
        raise RuntimeError(f"the sweep did not record {jobs} finished runs")
    return seconds - sum(run.metrics["seconds"] for run in runs)


def report() -> str:
    """Two sweeps of different lengths separate the start-up from the cost of a job."""
    with tempfile.TemporaryDirectory() as folder:
        _seconds_outside_the_solver(folder, 1)  # builds the store
        command = _command_table(folder)
        few, many = (_seconds_outside_the_solver(folder, jobs) for jobs in (_FEW, _MANY))
    per_job = (many - few) / (_MANY - _FEW)
    rows = [
        ("Each job: config, tracking, curves, plot", against(per_job, 0.7), "at most 0.7"),
        ("Once a command: imports and the table", f"{few - _FEW * per_job:.1f}", ""),
    ]
    sweep = table([f"Cost of a sweep of `{' '.join(_JOB)}`", "Seconds", "Target"], rows)
    return f"{command}\n\n{sweep}"
