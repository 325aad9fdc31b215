"""Finishing a solve once the entries of A are known: the cheapest method that can be verified."""

from collections.abc import Iterator
from functools import partial
from typing import NoReturn

from adjfree.core.arrays import Array, divided, epsilon, norm
from adjfree.core.engine import Engine
from adjfree.core.errors import Finished
from adjfree.core.regularise import cgls_to_level
from adjfree.core.result import Status
from adjfree.core.state import State
from adjfree.solvers.known import Known, Solve

_REFINEMENTS = 8


def finish(engine: Engine, known: Known, origin: Array | None = None) -> NoReturn:
    """Solve for the shortest correction to `origin`, by default to the present x."""
    state = engine.state
    _judge(engine, known)
    start = state.x if origin is None else origin
    residual = state.residual + known.apply(state.x - start) if start.any() else state.system.b
    # A guide may have gained a little by fitting rounding errors; that is no reason to stay.
    slack = 1.0 if origin is None else 2.0
    if known.frobenius:
        for correction, solve in _candidates(state, known, residual):
            if _improve(engine, known, start + correction, slack) and solve:
                _refine(engine, known, solve)
    raise Finished(Status.STALLED, engine.watch.floor_advice())


def _candidates(
    state: State, known: Known, residual: Array
) -> Iterator[tuple[Array, Solve | None]]:
    """Corrections, cheapest first, each with the method that can refine it."""
    rows, columns = known.shape
    side, eps = min(rows, columns), epsilon(state.system.dtype)
    if level := state.limits.noise:
        # Stop short of the least-squares solution, which would fit the noise.
        level *= 1 - max(1e-6, 100 * state.system.precision)
        early = cgls_to_level(known.apply, known.adjoint, residual, level, 20 * side + 1000)
        if early is not None:
            yield early, None
    # LSMR gets as many steps as would cost the time of a factorisation.
    steps = int(max(rows, columns) * side * side / 20 / (4 * known.entries + 100_000))
    # Well below gtol: on an ill-conditioned A, a gradient at gtol still leaves a larger residual.
    goal = state.limits.level / 2
    gtol = max(eps, 1e-4 * min(goal / norm(residual), state.limits.gtol or 1))

    def iterative(right: Array) -> Array:
        return known.lsmr(right, goal, gtol, steps)[0]

    if steps >= 20:
        correction, finished = known.lsmr(residual, goal, gtol, steps)
        if finished:
            yield correction, iterative
    if solve := known.cholesky():
        yield solve(residual), solve
    if known.svd_fits:
        yield _best_truncation(state, known, residual)
        return
    steps, gtol = 100 * side + 1000, max(eps, 1e-4 * gtol)
    yield iterative(residual), iterative


def _best_truncation(state: State, known: Known, residual: Array) -> tuple[Array, Solve]:
    """The usual numerical rank, unless only another gives an answer that can be verified."""
    precision, limits = state.system.precision, state.limits
    usual = max(4 * precision, min(max(known.shape) * epsilon(state.system.dtype), 1e-5))
    tried = []
    for cutoff in (usual, precision, 1e3 * usual, limits.gtol / 2):
        solve = partial(known.truncated_svd, cutoff=cutoff)
        correction = solve(residual)
        rest = residual - known.apply(correction)
        size = norm(rest)
        if size <= limits.level or _gradient(known, rest) <= limits.gtol * known.frobenius:
            return correction, solve
        tried.append((size, cutoff, correction, solve))
        if size <= 100 * precision * state.b_norm or not limits.gtol:
            break
    return min(tried, key=lambda attempt: attempt[:2])[2:]


def _refine(engine: Engine, known: Known, solve: Solve) -> None:
    """Iterative refinement, which also mends what an operator's slight nonlinearity leaves."""
    state = engine.state
    for _ in range(_REFINEMENTS):
        residual, gradient = state.residual_norm, _gradient(known, state.residual)
        if not _improve(
            engine, known, state.x + solve(state.residual), 1 + 10 * state.system.precision
        ):
            return
        if state.residual_norm > residual / 2 and _gradient(known, state.residual) > gradient / 2:
            return


def _improve(engine: Engine, known: Known, x: Array, slack: float) -> bool:
    """Move to x unless it is more than `slack` times worse, and end the run if that can be verified."""
    state = engine.state
    residual = state.residual - known.apply(x - state.x)
    if not norm(residual) <= max(slack * state.residual_norm, state.limits.level):
        return False
    engine.jump(x, residual)
    _judge(engine, known)
    return True


def _judge(engine: Engine, known: Known) -> None:
    state = engine.state
    state.refresh()
    state.certify(_gradient(known, state.residual), known.frobenius)
    state.ledger.strikes = 0  # the methods above know when they are done
    engine.watch.review()


def _gradient(known: Known, residual: Array) -> float:
    return norm(known.adjoint(divided(residual, norm(residual) or 1.0)))
