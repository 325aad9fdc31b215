"""`solve`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adjfree.api import choices
from adjfree.api.arguments import ArrayOrParts, RunOptions, Statement, Strategies
from adjfree.api.linear_run import solve_linear
from adjfree.core.result import Result
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.core.stop import Progress, StopCriterion
from adjfree.core.structure import Structure
from adjfree.engine.solver import Solver
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array
from adjfree.stops.accuracy import DEFAULT_TOLERANCE


def solve(
    A: Any,
    b: ArrayOrParts,
    x_shape: int | Sequence[int] | None = None,
    x0: ArrayOrParts | None = None,
    *,
    solver: str | Solver = "auto",
    sampler: str | Sampler = "normal",
    step: str | StepRule | None = None,
    stop: StopCriterion | None = None,
    rtol: float | None = DEFAULT_TOLERANCE,
    atol: float = 0.0,
    gtol: float | None = DEFAULT_TOLERANCE,
    noise_level: float | None = None,
    maxiter: int | None = None,
    max_evals: int | None = None,
    max_seconds: float | None = None,
    damp: float = 0.0,
    memory: int | str | None = None,
    guide: Callable[[Array], Any] | None = None,
    rng: int | np.random.Generator | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    truth: ArrayOrParts | None = None,
    adjoint: Callable[[Array], Any] | None = None,
    model: Model | None = None,
    structure: str | Structure = "auto",
    weights: ArrayOrParts | None = None,
    bounds: Sequence[Any] | Mapping[Any, Any] | None = None,
    penalty: Any = None,
    strength: float | str = "auto",
    points: ArrayLike | None = None,
    channel_axis: int | None = None,
    loss: str = "linear",
    f_scale: float | str = "auto",
    background: ArrayOrParts = 0,
) -> Result:
    """Minimise ‖w·(A x − b)‖² + damp²‖x‖² + strength·R(x) for an A that need only be callable.

    Parameters
    ----------
    A
        An array, a sparse matrix, a SciPy or PyLops operator, an `Operator`, or a function from
        arrays of shape `x_shape` to arrays of the shape of `b`.
    b
        The data, of any shape. Labels and units are matched with those that A returns, and masked
        entries are left out of the fit. If A returns a dict of arrays, or a tuple of arrays of
        different shapes, then b is such a container, and `guide` and `adjoint` are handed one.
    x_shape, x0
        The shape of x, and the starting point, by default 0. A function needs one of them.
        A real `x0` keeps x real, whatever the data. `x0` may be a dict of named numbers and
        arrays. A function is then handed such a dict, `guide` and `adjoint` return one, and
        `Result.x`, a callback's x and `truth` are dicts too.
    solver
        "auto", "probe", "capture", "guided", "rd", "sgdas", "landweber", "tfqmr", "cgs", a
        plugin's name, or an object.
    sampler
        The directions of "rd" and "sgdas": "normal", "spherical", "rademacher", "coordinate",
        "weighted", a plugin's name, or an object.
    step, stop
        A step rule in place of the solver's own, and a `StopCriterion` in place of `rtol`, `atol`,
        `gtol` and `noise_level`.
    rtol, atol
        Stop at ‖r‖ ≤ max(rtol ‖b‖, atol). Unless set, rtol and gtol are 1e-6, or what the
        precision of the evaluations allows.
    gtol
        Stop at |⟨aⱼ, r⟩| ≤ gtol ‖aⱼ‖ ‖r‖ for every column aⱼ; 0 switches it off.
    noise_level
        The norm of the noise in b: stop at ‖r‖ ≤ 1.001 · noise_level.
    maxiter, max_evals, max_seconds
        Budgets of iterations, evaluations of A and seconds. Without any,
        max(100,000, 1000 d) evaluations are allowed.
    damp
        Adds damp²‖x‖² to the objective, as in SciPy's `lsqr`. It draws x towards 0, not `x0`.
    memory
        The solver's working memory, in bytes or as text like "1GB". By default 256 MB, or the
        few vectors that a larger problem needs, and for a model of A a quarter of the free memory.
    guide
        A function from the shape of `b` to `x_shape` that is roughly Aᵀ or A⁻¹.
    rng
        A seed or a NumPy generator.
    callback
        Called with a `Progress` after each iteration.
    progress
        Show a progress bar.
    checkpoint
        A file that keeps the state. The same call again resumes from it.
    truth
        The solution, if you have it; `Result.history.errors` then holds the distance to it.
    adjoint
        Aᴴ, from the shape of `b` to `x_shape`. It is tested, and serves as a guide if inexact.
    model, structure
        A `Model` from `learn` or an earlier result, which is tested against A; and the structure
        to learn, as for `learn`.
    weights
        In the shape of `b`; they multiply the residual. Where one is 0, b may be NaN. For b in
        parts, a number or an array for each part; a part that a dict lacks has the weight 1.
    bounds
        (low, high) for x: numbers or arrays, with None or ±inf for an open side or entry. If `x0`
        is a dict, either side may be one, or write {name: (low, high)}; other names are free.
    penalty, strength
        R: "ridge", "smooth", "tv", "l1", a matrix or operator L for ‖L x‖², or a `Penalty`.
        A `strength` of "auto" meets `noise_level`, or is estimated from the data.
    points
        For x on a mesh, a (d, k) array with the k = 1, 2 or 3 coordinates of each unknown. It tells
        "smooth", "tv" and the learning which unknowns are neighbours. With `channel_axis`, the
        channels share their points, and one row for each point is enough. If `x0` is a dict,
        they belong to those of its arrays that they fit.
    channel_axis
        An axis of x, such as colour, along which "smooth" and "tv" take no differences. If `x0`
        is a dict, it is an axis of the arrays that have the most axes.
    loss
        What a weighted residual r costs. "linear" is r². For data with outliers, "huber" grows only
        linearly beyond `f_scale`, and "cauchy" only logarithmically, as in SciPy's `least_squares`;
        `noise_level` then describes the noise without the outliers. For counts, "poisson" is w²
        times the deviance of each count from its mean, A x + `background`.
    f_scale
        The weighted residual at which "huber" or "cauchy" sets in. "auto" takes 1.345 or 2.385
        times a robust estimate of the noise's standard deviation.
    background
        For "poisson", the expected counts at x = 0: a number, or an array in the shape of `b`.

    Returns
    -------
    Result
        x, why the run ended, and what it cost.

    Raises
    ------
    InputError
        For bad input. Not converging is no exception: see `Result.converged`.
    OperatorError, Interrupted
        If A fails, and on Ctrl-C. Their `result` holds the best x so far.

    Examples
    --------
    >>> result = solve(np.cumsum, [1, 3, 6], x_shape=3)
    >>> result.converged, result.x.round(6)
    (True, array([1., 2., 3.]))
    """
    statement = Statement(
        A,
        b,
        x_shape,
        x0,
        truth=truth,
        guide=guide,
        adjoint=adjoint,
        weights=weights,
        bounds=bounds,
        damp=damp,
        penalty=penalty,
        strength=strength,
        points=points,
        channel_axis=channel_axis,
        loss=loss,
        f_scale=f_scale,
        background=background,
    )
    strategies = Strategies.checked(solver, sampler, step, model, structure)
    criterion = choices.criterion(
        stop,
        rtol=rtol,
        atol=atol,
        gtol=gtol,
        noise_level=noise_level,
        maxiter=maxiter,
        max_evals=max_evals,
        max_seconds=max_seconds,
    )
    options = RunOptions.checked(memory, rng, callback, progress, checkpoint)
    return solve_linear(statement, strategies, criterion, options)
