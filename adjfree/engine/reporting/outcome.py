"""From a solver's start to a Result, however the run ends."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.errors import Finished, Interrupted, OperatorError
from adjfree.core.result import EXPLANATIONS, Result, Status
from adjfree.engine.judging import overfitting
from adjfree.engine.judging.ending import Ending
from adjfree.engine.records import Record
from adjfree.engine.reporting import chosen, outlook
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import Array, norm

_BUDGETS = (Status.MAX_EVALUATIONS, Status.MAX_SECONDS, Status.MAX_ITERATIONS)


@dataclass(eq=False)
class BestPoint(Record):
    """The best evaluated x that a stage has left for a worse one, to build on that."""

    key: ClassVar[str] = "best point"
    x: Array | None = None
    residual_norm: float = math.inf
    data_norm: float = math.inf


def keep_as_best(state: RunState) -> None:
    """Call it on a fresh x before leaving that; a run that does no better returns it."""
    best = state.record(BestPoint)
    if state.residual_norm < best.residual_norm:
        best.x, best.residual_norm = state.x, state.residual_norm
        best.data_norm = _data_norm(state)


def end_at_corner(state: RunState) -> None:
    """If later steps have only fitted noise, return the x before them, although it fits less."""
    if overfitting.return_to_corner(state):
        state.forget(BestPoint)


def run(engine: Engine, method: Callable[[], Ending], save: Callable[[], None] | None) -> Result:
    """Run `method` on the engine. `save` is called once it stops, while the state is whole."""
    signals = engine.state.system.meter.signals
    try:
        try:
            ending = method()
        except Finished as spent:
            ending = Ending(spent.status, spent.detail)
        finally:
            if save is not None and not signals.forced:
                save()
        return _conclude(engine, ending)
    except KeyboardInterrupt:
        interrupted = Interrupted("the solve was interrupted; this exception's .result holds x")
        interrupted.result = _result(engine.state, Ending(Status.INTERRUPTED))
        raise interrupted from None
    except OperatorError as error:
        error.result = _result(engine.state, Ending(Status.FAILED, f"The cause: {error}."))
        raise


def _conclude(engine: Engine, ending: Ending) -> Result:
    """Judge the last iterate by a fresh residual, whatever the method believes."""
    state = engine.state
    if state.system.meter.left >= 0:
        with suppress(Finished):  # a cluster may have no worker for it
            if ending.status in _BUDGETS:
                end_at_corner(state)
            state.refresh(reserved=True)
    return _result(state, engine.judge.final(ending) if state.fresh else ending)


def _result(state: RunState, ending: Ending) -> Result:
    """The result as it stands, without another call of the operator."""
    meter, best = state.system.meter, state.record(BestPoint)
    data_norm = _data_norm(state) if state.fresh else math.nan
    is_beaten = not (ending.status.converged or state.residual_norm <= best.residual_norm)
    if best.x is not None and is_beaten:
        state.x, state.residual_norm, data_norm = best.x, best.residual_norm, best.data_norm
        state.fresh = False  # the residual is that of the other x
    elif not state.fresh and math.isfinite(state.residual_norm):
        state.remark(f"Its residual norm, not verified, is {state.residual_norm:.3g}.")
    state.recorder.add(state.iteration, meter.count, meter.seconds, state.residual_norm, state.x)
    return Result(
        x=state.x.reshape(state.system.x_shape).copy(),
        status=ending.status,
        message=_message(state, ending),
        residual_norm=data_norm,
        iterations=state.iteration,
        evaluations=meter.count,
        seconds=meter.seconds,
        stages=tuple(state.stages),
        history=state.recorder.history(),
        model=state.model,
        **chosen.result_fields(state),
    )


def _message(state: RunState, ending: Ending) -> str:
    explanation, account = ending.explanation or EXPLANATIONS[ending.status], []
    if ending.status in _BUDGETS and overfitting.is_fitting_noise(state):
        explanation = explanation.partition(";")[0] + "."  # a larger budget is no advice here
    elif ending.status in _BUDGETS:
        account = outlook.account(state)
    warning = overfitting.warning(state, ending.status)
    sentences = [explanation, ending.detail, warning, *account, *state.remarks]
    return " ".join(filter(None, sentences))


def _data_norm(state: RunState) -> float:
    return norm(state.residual[: state.system.data_rows])
