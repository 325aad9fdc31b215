"""Tables, timing and test problems."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import sparse

from adjfree.io.reading import read_system

ROOT = Path(__file__).parents[1]
PAPER_MATRICES = ("ash292", "ash331", "ash608", "illc1033", "Maragal_2", "Maragal_3", "Maragal_4")


class Counted:
    """A matrix or a function whose calls are counted and timed outside the solver."""

    def __init__(self, operator):
        self.function = operator if callable(operator) else operator.__matmul__
        self.calls, self.seconds = 0, 0.0

    def __call__(self, x):
        start = time.perf_counter()
        image = self.function(x)
        self.calls, self.seconds = self.calls + 1, self.seconds + time.perf_counter() - start
        return image


def table(header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def against(value, target, *, at_least=False, digits=2):
    """The value, marked if it misses its target."""
    met = value >= target if at_least else value <= target
    return f"{value:,.{digits}f}" + ("" if met else " **(miss)**")


def best_times(*functions, repeats=5):
    """The least time of each. They take turns, so that a busy moment hits them alike."""
    times = np.empty((repeats, len(functions)))
    for repeat in range(repeats):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0)


def data_folder():
    folder = Path(os.environ.get("ADJFREE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        raise FileNotFoundError("the public matrices are absent; set ADJFREE_DATA to their folder")
    return folder.resolve()


def public_systems():
    """Name -> stored system, for the matrices in the folders `paper` and `more`."""
    folder, systems = data_folder(), {}
    for path in sorted([*folder.glob("paper/*"), *folder.glob("more/*")]):
        name = path.name.split(".")[0]
        if "_rhs" not in name and name not in systems:
            systems[name] = read_system(path)
    return systems


def run_adjfree(folder, *arguments):
    subprocess.run(
        [sys.executable, "-m", "adjfree", *arguments],
        cwd=folder,
        check=True,
        stdout=subprocess.DEVNULL,
    )


def planted(matrix, seed=1):
    """Not the solver's seed: its first direction would be the solution."""
    return matrix @ np.random.default_rng(seed).standard_normal(matrix.shape[1])


def convection_diffusion(side, peclet=0.5):
    """Central differences on a square grid, with a diagonal flow of this cell Péclet number."""
    line = sparse.diags_array(
        [-1 - peclet, 2.0, -1 + peclet], offsets=[-1, 0, 1], shape=(side, side)
    )
    return sparse.csr_array(sparse.kronsum(line, line))
