"""`uncertainty`."""

import math

import numpy as np

from adjfree.api import choices
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.result import Result
from adjfree.linalg.losses.poisson import Poisson
from adjfree.linalg.objective import Objective
from adjfree.posterior.spread import Uncertainty


def uncertainty(
    result: Result,
    *,
    sigma: float | None = None,
    rng: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Uncertainty:
    """Standard errors, the covariance and samples of a solution, without a further evaluation.

    The covariance is σ² (AᴴW²A + damp² I + strength·LᴴL)⁻¹, with the Jacobian in place of A for a
    nonlinear fit. Error bars under a penalty are only as right as that penalty. If the run chose
    the strength, the one that describes the spread of x is estimated by the marginal likelihood,
    and the distance from x to the solution for that strength is counted as an error too.

    The figures are exact where a factorisation fits the run's `memory` and takes about a minute at
    most. Otherwise they come from samples. With bounds within reach, `tv`, `l1` or a loss, each
    sample solves a perturbed problem, which is an approximation.

    Parameters
    ----------
    result
        From `solve` or `solve_nonlinear`.
    sigma
        The standard deviation of one weighted datum; 1 if the weights are the inverse deviations.
        By default it is `noise_level` / √m, or else it is estimated from the residual.
    rng
        A seed or a NumPy generator, for the samples.
    progress
        Show a progress bar while samples are drawn.

    Returns
    -------
    Uncertainty

    Raises
    ------
    InputError
        If the run has kept no usable model of A, as after a guide, or if it stopped at
        `noise_level` without a penalty. The message says what to do.

    Examples
    --------
    >>> from adjfree import solve
    >>> t = np.arange(5.0)
    >>> result = solve(np.column_stack([t**0, t]), [0.1, 0.9, 2.1, 2.9, 4.0])
    >>> uncertainty(result).std.round(3)
    array([0.085, 0.035])
    """
    from adjfree.posterior import validity  # these three are slow to import
    from adjfree.posterior.approximation import approximation
    from adjfree.posterior.inference import infer

    if not isinstance(result, Result):
        raise InputError(f"result must be a Result of solve, not a {type(result).__name__}")
    sigma = None if sigma is None else checks.number("sigma", sigma, positive=True)
    generator, _ = choices.generator(rng)
    solved = validity.usable_problem(result)
    gaussian = approximation(solved, validity.matrix_precision(solved))
    if sigma is None:
        sigma = _known_sigma(solved.objective)
    inference = infer(
        gaussian,
        solved,
        result.strength,
        None if sigma is None else sigma / gaussian.sigma_unit,
        rng=generator,
        progress=progress,
    )
    validity.check_model_error(solved, gaussian.problem, inference)
    message = validity.account(result, solved, inference)
    return Uncertainty(result.x, gaussian, inference, generator, message)


def _known_sigma(objective: Objective) -> float | None:
    if isinstance(objective.loss, Poisson):
        return 1.0
    count = objective.b.size if objective.weights is None else np.count_nonzero(objective.weights)
    return objective.noise_level / math.sqrt(count) or None
