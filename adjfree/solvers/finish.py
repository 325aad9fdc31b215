"""Finishing a solve once the entries of A are known: the cheapest method that can be verified.

On an ill-conditioned A, a point far from the least-squares solution can have a gradient within
gtol. So the gradient is only put to the test once a method has done all that it can.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, NoReturn

from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.core.state import State
from adjfree.engine.loop import Engine
from adjfree.linalg.arrays import Array, divided, epsilon, norm
from adjfree.linalg.regularise import cgls_to_level
from adjfree.solvers import factors
from adjfree.solvers.factors import Solve
from adjfree.solvers.known import Known

_REFINEMENTS = 8
_QUICK_SVD = 1500  # up to this side it takes seconds


class Candidate(NamedTuple):
    correction: Array
    solve: Solve | None = None  # the method behind it, if that ran to its end


def finish(engine: Engine, known: Known, origin: Array | None = None) -> NoReturn:
    """Solve for the shortest correction to `origin`, by default to the present x."""
    state = engine.state
    state.refresh()
    start = state.x if origin is None else origin
    residual = state.residual + known.apply(state.x - start) if start.any() else state.system.b
    # A guide may have gained a little by fitting rounding errors; that is no reason to stay.
    slack = 1.0 if origin is None else 2.0
    for correction, solve in _candidates(state, known, residual) if known.frobenius else ():
        _improve(engine, known, start + correction, slack)
        if solve:
            _refine(engine, known, solve)
        del solve  # its factors, before the next are made
    _certify(engine, known)
    raise Finished(Status.STALLED, engine.watch.floor_advice())


def _candidates(state: State, known: Known, residual: Array) -> Iterator[Candidate]:
    """Corrections, cheapest first."""
    side, eps = min(known.shape), epsilon(known.dtype)
    if level := state.limits.noise:
        # Stop short of the least-squares solution, which would fit the noise.
        level *= 1 - max(1e-6, 100 * state.system.precision)
        early = cgls_to_level(known.apply, known.adjoint, residual, level, 20 * side + 1000)
        if early is not None:
            yield Candidate(early)
    goal = state.limits.level / 2
    gtol = max(eps, 1e-4 * min(goal / norm(residual), state.limits.gtol or 1))
    # At first LSMR gets as many steps as would cost the time of a factorisation.
    steps = min(int(max(known.shape) * side**2 / 20 / (4 * known.entries + 100_000)), 1000)
    has_svd = factors.svd_fits(known)

    def iterative(right: Array) -> Array:
        return known.lsmr(right, goal, gtol, steps)[0]

    if steps >= 20:
        correction, finished = known.lsmr(residual, goal, gtol, steps)
        if finished or not has_svd:  # then it is something to show, should the time run out
            yield Candidate(correction, iterative if finished else None)
    if solve := factors.cholesky(known):
        yield Candidate(solve(residual), solve)
    del solve
    if side > _QUICK_SVD or not has_svd:
        yield from _sparse_direct(state, known, residual)
    if has_svd:
        yield _best_truncation(state, known, residual)
    else:
        steps, gtol = 100 * side + 1000, max(eps, 1e-4 * gtol)
        yield Candidate(iterative(residual), iterative)


def _sparse_direct(state: State, known: Known, residual: Array) -> Iterator[Candidate]:
    """The larger shift keeps x out of the null space; the smaller is for when that fits less."""
    best, eps, solve = None, epsilon(known.dtype), None
    for power in (0.4, 0.7):
        del solve
        if (solve := factors.sparse_lu(known, eps**power)) is None:
            return
        correction = solve(residual)
        rest = residual - known.apply(correction)
        if best is None or norm(rest) < (1 - eps**0.5) * norm(best[1]):
            best = correction, rest
        if norm(best[1]) <= state.limits.level:
            break
    assert best is not None
    # The factors may be incomplete, which only the outcome tells.
    small = max(1e-2 * state.limits.gtol, 100 * eps) * known.frobenius
    if norm(best[1]) <= state.limits.level or _gradient(known, best[1]) <= small:
        yield Candidate(best[0], solve)


def _best_truncation(state: State, known: Known, residual: Array) -> Candidate:
    """The usual numerical rank, unless only another gives an answer that can be verified."""
    precision, limits = state.system.precision, state.limits
    usual = max(4 * precision, min(max(known.shape) * epsilon(known.dtype), 1e-5))
    tried = []
    for cutoff in (usual, precision, 1e3 * usual, limits.gtol / 2):
        state.pause()
        solve = partial(factors.truncated_svd, known, cutoff)
        candidate = Candidate(solve(residual), solve)
        rest = residual - known.apply(candidate.correction)
        size = norm(rest)
        if size <= limits.level or _gradient(known, rest) <= limits.gtol * known.frobenius:
            return candidate
        tried.append((size, candidate))
        if size <= 100 * precision * state.b_norm or not limits.gtol:
            break
    return min(tried, key=lambda attempt: attempt[0])[1]


def _refine(engine: Engine, known: Known, solve: Solve) -> None:
    """Iterative refinement, which also mends what an operator's slight nonlinearity leaves."""
    state = engine.state
    _certify(engine, known)
    for _ in range(_REFINEMENTS):
        residual, gradient = state.residual_norm, _gradient(known, state.residual)
        _improve(engine, known, state.x + solve(state.residual), 1 + 10 * state.system.precision)
        _certify(engine, known)
        if state.residual_norm > residual / 2 and _gradient(known, state.residual) >= gradient / 2:
            return


def _improve(engine: Engine, known: Known, x: Array, slack: float) -> None:
    """Move to x unless it is more than `slack` times worse."""
    state = engine.state
    residual = state.residual - known.apply(x - state.x)
    if norm(residual) <= max(slack * state.residual_norm, state.limits.level):
        engine.jump(x, residual)
        state.refresh()
        state.ledger.strikes = 0  # the methods above know when they are done
        engine.watch.review()


def _certify(engine: Engine, known: Known) -> None:
    state = engine.state
    state.certify(_gradient(known, state.residual), known.frobenius)
    engine.watch.review()


def _gradient(known: Known, residual: Array) -> float:
    return norm(known.adjoint(divided(residual, norm(residual) or 1.0)))
