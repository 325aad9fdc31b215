"""Reading time and peak memory, as ratios to SciPy's or NumPy's own reader on the same file.

Each reading has a fresh process, so that its peak resident memory is its own. The files, 350 MB
at most, are written to a temporary folder one at a time.
"""

import multiprocessing
import re
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from adjfree.io.reading import read_system
from benchmarks.common import against

SIZES = (10**6, 10**7)
REPEATS = 2
TARGET = 3  # times the peer's time


class Format(NamedTuple):
    file_name: str
    write: Callable[[Path, int], None]
    peer_name: str
    peer: Callable[[Path], Any]


def _sparse(entries: int) -> Any:
    side = entries // 10
    return scipy.sparse.random_array((side, side), density=10 / side, rng=0)


def _dense(entries: int) -> Any:
    return np.random.default_rng(0).normal(size=(entries // 100, 100))


# The peers end with a CSR matrix too, since that is what a solve needs.
FORMATS = {
    "Matrix Market, coordinate": Format(
        "A.mtx",
        lambda path, entries: scipy.io.mmwrite(path, _sparse(entries)),
        "scipy.io.mmread",
        lambda path: scipy.io.mmread(path, spmatrix=False).tocsr(),
    ),
    "Matrix Market, array": Format(
        "A.mtx",
        lambda path, entries: scipy.io.mmwrite(path, _dense(entries)),
        "scipy.io.mmread",
        scipy.io.mmread,
    ),
    "MATLAB, sparse": Format(
        "A.mat",
        lambda path, entries: scipy.io.savemat(path, {"A": _sparse(entries)}),
        "scipy.io.loadmat",
        lambda path: scipy.io.loadmat(path, spmatrix=False)["A"].tocsr(),
    ),
    "CSV": Format(
        "A.csv",
        lambda path, entries: np.savetxt(path, _dense(entries), "%.17g", ","),
        "numpy.loadtxt",
        lambda path: np.loadtxt(path, delimiter=","),
    ),
}


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage starts from the peak of the parent process
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _read(name: str, path: Path, ours: bool) -> tuple[float, int, float, float]:
    """Seconds, added peak memory, a checksum of what was read, and the seconds of all threads."""
    before, start, cpu_start = _peak_bytes(), time.perf_counter(), time.process_time()
    matrix = read_system(path).matrix if ours else FORMATS[name].peer(path)
    seconds, peak = time.perf_counter() - start, _peak_bytes() - before
    cpu = time.process_time() - cpu_start
    return seconds, peak, float(np.linalg.norm(matrix @ np.arange(float(matrix.shape[1])))), cpu


def _measure(name: str, path: Path, ours: bool) -> Any:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        return np.min([pool.submit(_read, name, path, ours).result() for _ in range(REPEATS)], 0)


def report() -> str:
    lines = [
        "| Format | Entries | Peer | Seconds | Time ÷ peer | CPU ÷ peer "
        "| Peak MB | Memory ÷ peer |",
        "|---|--:|---|--:|--:|--:|--:|--:|",
    ]
    for name, form in FORMATS.items():
        for entries in SIZES:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, form.file_name)
                form.write(path, entries)
                ours, peer = _measure(name, path, True), _measure(name, path, False)
            np.testing.assert_allclose(ours[2], peer[2], rtol=1e-12)
            lines.append(
                f"| {name} | {entries:,} | `{form.peer_name}` | {ours[0]:.2f} "
                f"| {against(ours[0] / peer[0], TARGET, digits=1)} | {ours[3] / peer[3]:.1f} "
                f"| {ours[1] / 1e6:.0f} | {ours[1] / peer[1]:.1f} |"
            )
    return "\n".join(lines)
