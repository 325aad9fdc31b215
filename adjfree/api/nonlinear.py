"""`solve_nonlinear`."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adjfree.api import choices
from adjfree.api.arguments import RunOptions, Statement, Strategies
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.result import Result
from adjfree.core.stop import Progress, StopCriterion
from adjfree.core.structure import Structure
from adjfree.stops.accuracy import Default


def solve_nonlinear(
    f: Any,
    b: Any,
    x0: Any,
    *,
    jvp: Callable[[Any, Any], Any] | None = None,
    x_scale: Any = None,
    diff_step: float | None = None,
    stop: StopCriterion | None = None,
    rtol: float | None = None,
    atol: float = 0.0,
    gtol: float | None = None,
    noise_level: float | None = None,
    maxiter: int | None = None,
    max_evals: int | None = None,
    max_seconds: float | None = None,
    damp: float = 0.0,
    memory: int | str | None = None,
    rng: int | np.random.Generator | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    truth: Any = None,
    structure: str | Structure = "auto",
    weights: Any = None,
    bounds: Any = None,
    penalty: Any = None,
    strength: float | str = "auto",
    points: ArrayLike | None = None,
    channel_axis: int | None = None,
    loss: str = "linear",
    f_scale: float | str = "auto",
    background: Any = 0,
) -> Result:
    """Minimise ‖w·(f(x) − b)‖² + damp²‖x‖² + strength·R(x) near x0, for any f that can be called.

    The method is Gauss-Newton in a trust region. The Jacobian comes from differences of f. For
    many unknowns its structure is learned once and then refitted, which takes far fewer
    evaluations than there are unknowns. The minimum that is found is a local one.

    Parameters
    ----------
    f
        A function from arrays like `x0` to arrays like `b`, or an `Operator` such as a
        `ParallelOperator`. It may raise or return NaN far from the start; the step is then
        shortened. It is never called outside the bounds.
    b
        The data: an array, or a dict or a tuple of arrays, as for `solve`.
    x0
        The start: an array, or a dict of named numbers and arrays. f gets x in this form, and
        `Result.x` has it too. If it is complex, f need not be holomorphic.
    jvp
        `jvp(x, v)` is the derivative of f at x along v, and takes the place of differences. Each
        call counts as an evaluation. It is compared with a difference, and given up if it is wrong.
    x_scale
        The change of each unknown that counts as large: a number, or like `x0`. It is estimated
        if absent, also for a name that a dict leaves out.
    diff_step
        The step of the differences, relative to the size of each unknown. By default it follows
        from the noise of f, which a few evaluations measure.
    stop
        A criterion in place of the four tolerances.
    rtol, atol
        Stop at ‖r‖ ≤ max(rtol ‖b‖, atol). By default the run goes on until the residual is no
        more than the noise of f.
    gtol
        Stop where a fresh Jacobian could fit no more than this share of ‖r‖, by default 1e-6, or
        promises no gain beyond the noise of f. 0 switches that off.
    noise_level
        The norm of the noise in b: stop at ‖r‖ ≤ 1.001 · noise_level.
    maxiter, max_evals, max_seconds
        Budgets. An iteration is a step that was kept. Evaluations include those for differences.
    damp, penalty, strength
        The regularisation, as for `solve`.
    memory
        For the Jacobian and the work on it, in bytes or as text like "1GB". By default a quarter
        of the free memory.
    rng
        A seed or a NumPy generator.
    callback
        Called with a `Progress` after each iteration.
    progress
        Show a progress bar.
    checkpoint
        A file that keeps every evaluation. The same call again repeats two of them, and goes on.
    truth
        The solution, if known; `Result.history.errors` then holds the distance to it.
    structure
        The structure of the Jacobian, as for `learn`. "dense" takes one difference per unknown.
    weights
        Like `b`; they multiply the residual. Where one is 0, b and f may be NaN.
    bounds
        (low, high) for a real x, as for `solve`. An `x0` outside them is moved inside.
    points, channel_axis
        Where the unknowns lie, as for `solve`.
    loss, f_scale, background
        What a residual costs, for data with outliers or for counts, as for `solve`.

    Returns
    -------
    Result
        Its `model` is the latest Jacobian.

    Raises
    ------
    InputError
        For bad input. Not converging is no exception: see `Result.converged`.
    OperatorError, Interrupted
        If f fails at `x0` or many times in a row, and on Ctrl-C. Their `result` holds the best x
        so far.

    Examples
    --------
    >>> t = np.linspace(0, 5, 20)
    >>> def decay(x):
    ...     return x["height"] * np.exp(-x["rate"] * t)
    >>> result = solve_nonlinear(decay, 3 * np.exp(-0.7 * t), {"height": 1.0, "rate": 0.0})
    >>> result.converged, [round(float(value), 6) for value in result.x.values()]
    (True, [3.0, 0.7])
    """
    from adjfree.api.simulation import Derivatives, solve_simulation  # slow to import

    if x0 is None:
        raise InputError("x0 is needed: a nonlinear fit finds the minimum near its start")
    if jvp is not None:
        checks.function("jvp", jvp)
    if diff_step is not None:
        diff_step = checks.number("diff_step", diff_step, positive=True)
    # The noise of f limits any tolerance, and no fixed one suits both exact and noisy simulators.
    criterion = choices.criterion(
        stop,
        rtol=0.0 if rtol is None else rtol,
        atol=atol,
        gtol=gtol and Default(checks.number("gtol", gtol)),
        noise_level=noise_level,
        maxiter=maxiter,
        max_evals=max_evals,
        max_seconds=max_seconds,
    )
    statement = Statement(
        f,
        b,
        x0=x0,
        truth=truth,
        weights=weights,
        bounds=bounds,
        damp=damp,
        penalty=penalty,
        strength=strength,
        channel_axis=channel_axis,
        points=points,
        loss=loss,
        f_scale=f_scale,
        background=background,
    )
    return solve_simulation(
        statement,
        Derivatives(jvp, x_scale, diff_step),
        Strategies.checked(structure=structure),
        criterion,
        RunOptions.checked(memory, rng, callback, progress, checkpoint),
    )
