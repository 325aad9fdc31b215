"""The contracts of samplers, step rules and stop criteria."""

import dataclasses
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from adjfree.api.solving import solve
from adjfree.core import checks
from adjfree.core.batch import Batch
from adjfree.core.errors import InputError
from adjfree.core.result import Result, Status
from adjfree.core.sampler import Sampler, draw
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.core.stop import Progress, StopCriterion
from adjfree.linalg.arrays import Array
from adjfree.theory.idle import fresh_state

_STEPS = 150  # enough for the engine to form batches
_SAMPLES = 20_000
_STANDARD_ERRORS = 6


def check_sampler(sampler: Sampler, dims: tuple[int, ...] = (1, 2, 7, 20)) -> None:
    """Check a sampler on problems with each of `dims` unknowns.

    - It is immutable, leaves the iterate alone, and returns finite rows of the right shape.
    - A seed repeats its run, also across a checkpoint.
    - If it is `independent`: the rows do not depend on the batch size, they span the space, and
      if it has a constant c, then E[x xᵀ] = I and E[x xᵀ‖x‖²] = c I.
    """
    dims = checks.shape("dims", dims)
    with _blaming(sampler, Sampler):
        for dim in dims:
            matrix, _ = _problem(dim)
            rows = _rows(sampler, matrix, [45])
            _require(_same(rows, _rows(sampler, matrix, [45])), _NOT_REPEATABLE)
            if sampler.independent:
                _require(
                    _same(rows, _rows(sampler, matrix, [1, 1, 3, 8, 32])),
                    "gives other rows when they are drawn in other batches; draw all that one "
                    "row needs before the next row, best with a single call of rng",
                )
                _check_moments(_rows(sampler, matrix, [_SAMPLES]), sampler.constant(dim))
        _check_resuming(_check_run(max(dims), sampler=sampler), sampler=sampler)


def check_step(step: StepRule, sampler: str | Sampler = "normal") -> None:
    """Check a step rule along the directions of `sampler`.

    - It is immutable, leaves the iterate and the batch alone, and returns one length a direction.
    - A seed repeats its run, also across a checkpoint, and the residual ends lower than it began.
    - With a `span` above 1, a batch gives the same steps as its directions one at a time.
    """
    with _blaming(step, StepRule):
        whole = _check_run(20, step=step, sampler=sampler)
        single = _run(20, step=_OneAtATime(step), sampler=sampler)
        _require(
            _same(whole.x, single.x),
            "takes other steps in a batch than one at a time; with a span above 1, each length "
            "must allow for the steps before it",
        )
        residuals = whole.history.residual_norms
        _require(residuals[-1] < residuals[0], f"does not lower the residual in {_STEPS} steps")
        _check_resuming(whole, step=step, sampler=sampler)


def check_stop(stop: StopCriterion) -> None:
    """Check a stop criterion on the iterations of a real run.

    It is immutable and answers with a truth value. The answer depends on the iteration it is
    shown and on nothing else, because the engine may ask twice and a run may resume.
    """
    with _blaming(stop, StopCriterion):
        seen: list[Progress] = []
        _run(7, callback=seen.append)
        seen.append(dataclasses.replace(seen[-1], residual_norm=0.0, stationarity=0.0))
        answers = [stop.fires(progress) for progress in seen]
        for answer in answers:
            _require(isinstance(answer, bool | np.bool_), f"returns {answer!r}, not True or False")
        again = [stop.fires(progress) for progress in reversed(seen)][::-1]
        _require(again == answers, "gives another answer when asked again; it must keep no memory")
        _run(7, stop=stop)


_NOT_REPEATABLE = (
    "does not repeat itself for the same seed; take random numbers only from the rng it is "
    "given, and keep what changes in state.notes"
)


class _Broken(Exception):
    """A breach of the contract, as the rest of a sentence about the strategy."""


def _require(condition: object, breach: str) -> None:
    if not condition:
        raise _Broken(breach)


@contextmanager
def _blaming(strategy: Any, interface: type) -> Iterator[None]:
    if not isinstance(strategy, interface):
        raise AssertionError(f"{strategy!r} is not an instance of adjfree.{interface.__name__}")
    try:
        settings = getattr(strategy, "__dataclass_params__", None)
        _require(settings and settings.frozen, "must be declared with @dataclass(frozen=True)")
        yield
    except _Broken as breach:
        raise AssertionError(f"{type(strategy).__name__} {breach}") from None
    except InputError as error:
        raise AssertionError(f"{type(strategy).__name__} cannot be used: {error}") from error


def _problem(dim: int) -> tuple[Array, Array]:
    """Square, so that the identity can serve as a guide, and too hard to be solved at once."""
    rng = np.random.default_rng(dim)
    return rng.standard_normal((dim, dim)) + np.eye(dim), rng.standard_normal(dim)


def _run(dim: int, maxiter: int = _STEPS, **options: Any) -> Result:
    options = options if "stop" in options else {"rtol": 1e-9, "gtol": 0, **options}
    return solve(*_problem(dim), solver="rd", maxiter=maxiter, rng=0, **options)


def _check_run(dim: int, **strategy: Any) -> Result:
    whole = _run(dim, **strategy)
    _require(whole.status is not Status.DIVERGED, f"makes the run diverge: {whole.message}")
    _require(_same(whole.x, _run(dim, **strategy).x), _NOT_REPEATABLE)
    return whole


def _check_resuming(whole: Result, **strategy: Any) -> None:
    dim = len(whole.x)
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "checkpoint")
        _run(dim, whole.iterations // 3, checkpoint=checkpoint, **strategy)
        resumed = _run(dim, checkpoint=checkpoint, **strategy)
    _require(
        _same(whole.x, resumed.x),
        "goes another way after a checkpoint; keep all that it must remember in state.notes",
    )


def _same(first: Array, second: Array) -> bool:
    size = np.abs(first).max()
    return first.shape == second.shape and bool(np.abs(first - second).max() <= 1e-6 * size)


@contextmanager
def _untouched(state: State, batch: Batch | None = None) -> Iterator[None]:
    def snapshot() -> dict[str, Array]:
        arrays = {"state.x": state.x.copy(), "state.residual": state.residual.copy()}
        if batch is not None:
            arrays["batch.directions"] = batch.directions.copy()
            arrays["batch.images"] = batch.images.copy()
        return arrays

    before = snapshot()
    yield
    for name, array in snapshot().items():
        _require(_same(before[name], array), f"changes {name}; it may write to state.notes only")


def _rows(sampler: Sampler, matrix: Array, counts: list[int]) -> Array:
    state = fresh_state(matrix, 0)
    with _untouched(state):
        counts = counts if sampler.independent else [1]
        return np.vstack([np.array(draw(sampler, state, count)) for count in counts])


def _check_moments(rows: Array, constant: float | None) -> None:
    count, dim = rows.shape
    rank = np.linalg.matrix_rank(rows)
    _require(rank == dim, f"spans only {rank} of {dim} dimensions, so it cannot reach every x")
    if constant is None:
        return
    constant = checks.number("its constant", constant, positive=True)
    squares, ones = np.vecdot(rows, rows), np.ones(count)
    for weights, claim, moment in ((ones, 1.0, "E[x xᵀ]"), (squares, constant, "E[x xᵀ‖x‖²]")):
        mean = (rows.T * weights) @ rows / count
        variance = (rows.T**2 * weights**2) @ rows**2 / count - mean**2
        slack = _STANDARD_ERRORS * np.sqrt(variance.clip(0) / count) + 1e-6 * claim
        # The trace is known more sharply than any entry.
        traces = weights * squares / dim
        trace_slack = _STANDARD_ERRORS * traces.std() / np.sqrt(count) + 1e-6 * claim
        deviation = np.abs(mean - claim * np.eye(dim))
        _require(
            (deviation <= slack).all() and abs(traces.mean() - claim) <= trace_slack,
            f"has a constant, so {moment} must be {claim:g}·I; for d = {dim} its diagonal "
            f"averages {traces.mean():.4g}, and an entry is off by {deviation.max():.2g}",
        )


@dataclasses.dataclass(frozen=True)
class _OneAtATime(StepRule):
    """Hands a rule single directions, and watches what it does to them."""

    rule: StepRule

    @property
    def joint(self) -> bool:  # type: ignore[override]
        return self.rule.joint

    def prepare(self, state: State, sampler: Sampler) -> StepRule:
        return _OneAtATime(self.rule.prepare(state, sampler))

    def combine(self, state: State, batch: Batch) -> Batch:
        with _untouched(state):
            return self.rule.combine(state, batch)

    def lengths(self, state: State, batch: Batch) -> Array:
        with _untouched(state, batch):
            return self.rule.lengths(state, batch)
