"""The residual that the theory expects, for `theory=true`."""

import numpy as np
from scipy import sparse

from adjfree.app.config.building import Job
from adjfree.app.jobs.outcome import Solved
from adjfree.app.terminal import warn
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance
from adjfree.steps.constant import ConstantStep

_MOST_ENTRIES = 4_000_000  # the rate needs a dense SVD, which takes seconds at this size


def predicted_residuals(solved: Solved, solver: str) -> Array | None:
    """The bound on the relative residual at the recorded iterations, if wanted and known."""
    job, instance, curves = solved.job, solved.instance, solved.curves
    if not job.settings.theory:
        return None
    try:
        if (
            job.penalty
            or job.settings.weights
            or job.settings.bounds
            or np.ma.is_masked(instance.b)
        ):
            raise InputError("it covers no weights, missing data, bounds or penalty")
        matrix = _small_matrix(instance)
        rate = _rate(job, solver, matrix)
    except InputError as error:
        warn(f"theory=true draws nothing: {error}")
        return None
    b = np.ravel(instance.b) / solved.inputs.data_norm
    floor = np.linalg.norm(b - matrix @ np.linalg.lstsq(matrix, b)[0]) ** 2
    excess = max(curves.relative_residual[0] ** 2 - floor, 0.0)
    bound: Array = np.sqrt(floor + excess * rate ** curves.iteration.astype(float))
    return bound


def _small_matrix(instance: Instance) -> Array:
    matrix = instance.operator
    if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        raise InputError("it needs the entries of the matrix")
    if matrix.shape[0] * matrix.shape[1] > _MOST_ENTRIES:
        raise InputError(f"the matrix has more than {_MOST_ENTRIES:,} entries")
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _rate(job: Job, solver: str, matrix: Array) -> float:
    from adjfree.theory import residual_rate

    step = job.step
    is_plain = solver != "rd" and isinstance(step, ConstantStep) and step.norm is None
    if job.settings.damp or not (step is None or is_plain):
        raise InputError("it covers the solver's own step or a given tau, without damping")
    rate = None
    if solver in ("rd", "sgdas", "landweber"):
        rate = residual_rate(matrix, solver, job.sampler, getattr(step, "tau", None))
    if rate is None or rate > 1:
        raise InputError("there is no predicted rate for this solver, sampler and step")
    return rate
