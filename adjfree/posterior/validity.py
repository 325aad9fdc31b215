"""When error bars have no meaning or no means, and what to say of those that were found."""

import math

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.result import Result, Status
from adjfree.core.solved_problem import SolvedProblem
from adjfree.learning.model import Model
from adjfree.linalg.arrays import norm
from adjfree.linalg.losses.poisson import Poisson
from adjfree.linalg.norms import column_norms
from adjfree.posterior.deviations import NormalDeviation, SampledDeviation
from adjfree.posterior.gaussian import GaussianProblem
from adjfree.posterior.inference import Inference

_WORST_MODEL = 0.05  # its error passes into the standard errors at least in full
_HIDDEN_SHARE = 0.1  # of the curvature in an average direction, which a model's error may make up
_FEW_DEGREES = 20  # of freedom; with fewer, 1.96 estimated deviations cover under 93.5%
_TO_GET_A_MODEL = (
    "Solve again with model=adjfree.learn(A, x_shape), or with solver='capture', which evaluates "
    "every column; for solve_nonlinear, let it converge with structure='dense'"
)


def usable_problem(result: Result) -> SolvedProblem:
    """What the result remembers, if error bars can be had from that."""
    solved = result._problem
    if solved is None or solved.residual is None:
        raise InputError(
            f"error bars need a run that has evaluated its x, but this one ended as "
            f"'{result.status.value}' without that, or in an earlier release; solve again"
        )
    objective = solved.objective
    if _is_reduced(solved) and not objective.has_prior:
        raise InputError(
            "the run knows A only on a reduced basis, so error bars need a penalty to say how much "
            "x may vary outside it. Solve again with penalty='smooth', or with solver='capture'"
        )
    if result.status is Status.DISCREPANCY and not objective.has_prior:
        raise InputError(
            "the run stopped at noise_level without a penalty, so x is no minimum that error bars "
            "could describe. Solve again with a penalty= such as 'smooth'; or leave noise_level "
            "out and pass the deviation of one datum as sigma="
        )
    if solved.matrix is None:
        stages = ", ".join(result.stages) or "none"
        raise InputError(
            "error bars need a model of A, but this run made none: it had a guide or an adjoint, "
            f"or too little memory or budget (its stages: {stages}). {_TO_GET_A_MODEL}"
        )
    if _has_changed(solved):
        raise InputError("the entries of A have been changed since the solve; solve again")
    if not model_error(solved) <= _WORST_MODEL:
        raise _poor_model(solved)
    if objective.is_penalised and any(each is None for each in objective.operators):
        raise InputError(
            "the penalty is an operator with no structure that a result could keep; for error "
            "bars, pass it as a matrix"
        )
    return solved


def model_error(solved: SolvedProblem) -> float:
    """A reduced basis is exact where it holds, and the penalty speaks for the rest."""
    model = solved.matrix
    is_exact = not isinstance(model, Model) or model.exact or _is_reduced(solved)
    return 0.0 if is_exact else float(model.error)


def matrix_precision(solved: SolvedProblem) -> float:
    """The error below which a singular value counts as 0. A penalty leaves none that small."""
    return (
        solved.precision
        if solved.objective.has_prior
        else max(solved.precision, model_error(solved))
    )


def check_model_error(solved: SolvedProblem, problem: GaussianProblem, found: Inference) -> None:
    """Refuse figures for directions in which the model's error is as large as the model."""
    if isinstance(found.deviation, NormalDeviation):
        gains = found.deviation.variances * problem.A.squares
        if model_error(solved) ** 2 * np.mean(gains * ~found.undetermined) > _HIDDEN_SHARE:
            raise _poor_model(solved)


def account(result: Result, solved: SolvedProblem, found: Inference) -> str:
    objective, precision = solved.objective, found.deviation.precision
    sentences = [
        f"The standard errors come from samples, and each is good to about {precision:.0%}."
        if precision
        else "The standard errors come from a factorisation, not from samples."
    ]
    if (freedom := found.noise.freedom) < _FEW_DEGREES:
        sentences.append(
            f"The residual has few degrees of freedom ({freedom:.2g}), so sigma and all errors "
            f"with it are uncertain by {(2 * freedom) ** -0.5:.0%}; pass sigma= if you know it."
        )
    if isinstance(found.deviation, SampledDeviation):
        sentences.append("Each sample solves a perturbed problem, which is an approximation.")
        if objective.bounds is not None or isinstance(objective.loss, Poisson):
            sentences.append("Where a bound or a count of 0 holds x, the errors may be too small.")
    elif isinstance(objective.loss, Poisson):
        sentences.append("The counts are approximated as normal, with the fitted means.")
    if objective.is_penalised:
        sentences.append("They are only as right as the penalty.")
    if objective.chooses_strength and objective.quadratic:
        sentences.append(f"The strength that describes the spread is {found.strength:.3g}.")
    if _is_reduced(solved):
        sentences.append("Outside the reduced basis, x has the variance of the penalty.")
    if found.undetermined.any():
        sentences.append("Unknowns that the data do not determine have the standard error inf.")
    if not result.converged:
        sentences.append("The run did not converge; its distance from the minimum is counted in.")
    return " ".join(sentences)


def _has_changed(solved: SolvedProblem) -> bool:
    """A result shares the user's matrix, which no longer gives its residual once it is edited."""
    if isinstance(solved.matrix, Model) or solved.residual is None:
        return False
    objective, x = solved.objective, solved.x
    weights = 1.0 if objective.weights is None else objective.weights
    data = weights * objective.b.ravel()
    difference = data - weights * (solved.matrix @ x) - objective.by_datum(solved.residual)
    terms = norm(column_norms(solved.matrix, objective.weights) * np.abs(x))
    return not norm(difference) <= math.sqrt(solved.precision) * (terms + norm(data))


def _is_reduced(solved: SolvedProblem) -> bool:
    return isinstance(solved.matrix, Model) and solved.matrix.structure == "reduced_basis"


def _poor_model(solved: SolvedProblem) -> InputError:
    return InputError(
        f"the run's model of A has an error of {solved.matrix.error:.1e}, which is too much for "
        f"the error bars of this problem. {_TO_GET_A_MODEL}"
    )
