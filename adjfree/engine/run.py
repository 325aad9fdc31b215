"""From a solver's start to a Result, however the run ends."""

import math
from collections.abc import Callable

from adjfree.core.errors import Finished, Interrupted, OperatorError
from adjfree.core.result import EXPLANATIONS, Result, Status
from adjfree.engine.loop import Engine
from adjfree.linalg.arrays import norm


def run(engine: Engine, method: Callable[[], None], save: Callable[[], None] | None) -> Result:
    """Run `method` on the engine. `save` is called once it stops, while the state is whole."""
    signals = engine.state.system.meter.signals
    try:
        try:
            method()
            ending = Finished(Status.STALLED)
        except Finished as finished:
            ending = finished.with_traceback(None)  # let go of the method's arrays
        finally:
            if save is not None and not signals.forced:
                save()
        return _conclude(engine, ending)
    except KeyboardInterrupt:
        interrupted = Interrupted("the solve was interrupted; this exception's .result holds x")
        interrupted.result = _abandon(engine, Finished(Status.INTERRUPTED))
        raise interrupted from None
    except OperatorError as error:
        error.result = _abandon(engine, Finished(Status.FAILED, f"The cause: {error}."))
        raise


def _conclude(engine: Engine, ending: Finished) -> Result:
    """Judge the last iterate by a fresh residual, whatever the method believes."""
    state, system = engine.state, engine.state.system
    if not state.fresh and system.meter.left < 0:
        return _result(engine, ending, math.nan)
    if not state.fresh:
        state.residual = state.true_residual(reserved=True)
        state.residual_norm = norm(state.residual)
    if not ending.status.converged and (verdict := engine.watch.verdict(state.residual_norm)):
        ending = Finished(verdict)
    return _result(engine, ending, norm(state.residual[: system.data_rows]))


def _abandon(engine: Engine, ending: Finished) -> Result:
    """The result so far, without another call of the operator."""
    state = engine.state
    if state.fresh:
        return _result(engine, ending, norm(state.residual[: state.system.data_rows]))
    if math.isfinite(state.residual_norm):
        state.remark(f"Its residual norm, not verified, is {state.residual_norm:.3g}.")
    return _result(engine, ending, math.nan)


def _result(engine: Engine, ending: Finished, residual_norm: float) -> Result:
    state, meter = engine.state, engine.state.system.meter
    state.recorder.add(state.iteration, meter.count, meter.seconds, state.residual_norm, state.x)
    sentences = [EXPLANATIONS[ending.status], ending.detail, *state.remarks]
    return Result(
        x=state.x.reshape(state.system.x_shape).copy(),
        status=ending.status,
        message=" ".join(filter(None, sentences)),
        residual_norm=residual_norm,
        iterations=state.iteration,
        evaluations=meter.count,
        seconds=meter.seconds,
        stages=tuple(state.stages),
        history=state.recorder.history(),
    )
