"""What a sweep costs for each job, beyond the solve itself."""

import tempfile
import time

from benchmarks.common import against, run_adjfree, table

_JOB = ("solver=rd", "problem=invint")
_FEW, _MANY = 2, 22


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
        few, many = (_seconds_outside_the_solver(folder, jobs) for jobs in (_FEW, _MANY))
    per_job = (many - few) / (_MANY - _FEW)
    rows = [
        ("Each job: config, tracking, curves, plot", against(per_job, 0.7), "at most 0.7"),
        ("Once a command: imports and the table", f"{few - _FEW * per_job:.1f}", ""),
    ]
    return table([f"Cost of a sweep of `{' '.join(_JOB)}`", "Seconds", "Target"], rows)
