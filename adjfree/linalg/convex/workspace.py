"""The memory that the iterations for bounds and penalties take, and cannot do without."""

from scipy import sparse

from adjfree.linalg.objective import Objective
from adjfree.linalg.subproblem import Subproblem

_NUMBER = 8  # bytes; these methods work in double precision


def least_bytes(objective: Objective, problem: Subproblem) -> int:
    """At the peak, temporary arrays included. A test holds the counts against tracemalloc."""
    m, d = problem.A.shape
    rows = 0 if problem.L is None else problem.L.shape[0]
    numbers = 16 * d + 5 * m
    if problem.bounds is not None:
        numbers += 6 * d
    if problem.L is not None:
        numbers += 8 * rows if problem.parts else 3 * d + 2 * rows
    choosing = splitting = 0  # one follows the other
    if objective.chooses_strength:  # solutions for other strengths are kept as starts
        solution = d + m + (rows if problem.parts else 0)
        choosing = solution * (1 if objective.noise_level else 3)
    if objective.loss is not None:
        numbers, splitting = numbers + 9 * m, 0 if problem.L is None else 13 * m
    numbers += max(choosing, splitting)
    copies = problem.A.nbytes + (0 if problem.L is None else problem.L.nbytes)
    entries = (each.data.nbytes for each in objective.operators if sparse.issparse(each))
    return _NUMBER * numbers + copies + 2 * sum(entries)  # the indices take as much as the values


def remark_on_memory(objective: Objective, problem: Subproblem) -> str:
    """For the user, if the iterations do not fit."""
    taken = least_bytes(objective, problem)
    if taken <= problem.goal.memory:
        return ""
    megabytes = float(f"{taken / 1e6:.2g}")
    return (
        f"The iterations for bounds and penalties took about {megabytes:,g} MB. That is more than "
        "memory leaves them, but they cannot do with less."
    )
