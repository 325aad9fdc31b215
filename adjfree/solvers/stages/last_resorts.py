"""What is left without a model, and without the budget or the memory for one."""

from typing import ClassVar

from adjfree.engine.judging.ending import Ending
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.samplers.cosines import Cosines
from adjfree.samplers.dense import Rademacher
from adjfree.solvers.outer.by_passes import solve_by_passes
from adjfree.solvers.reduced.account import below_a_pass
from adjfree.solvers.stages.base import HandOver, Stage
from adjfree.solvers.stages.whole_columns import release_memory
from adjfree.steps.exact import ExactLineSearch

_LONG_SIGNAL = 4096  # unknowns; a flat x this long is a signal or an image, not a list of terms


class PassAsAdjoint(Stage):
    """Bounds and penalties need the gradient, which then costs a pass each time."""

    key: ClassVar[str] = "passes"

    def applies(self, state: RunState) -> bool:
        return True

    def run(self, engine: Engine) -> Ending | HandOver:
        engine.state.begin(self.key)
        return solve_by_passes(engine)


class Descent(Stage):
    """Line searches, which gain a little with each evaluation and need no memory."""

    key: ClassVar[str] = "rd"
    takes_steps: ClassVar[bool] = True

    def applies(self, state: RunState) -> bool:
        return True

    def run(self, engine: Engine) -> Ending | HandOver:
        state = engine.state
        release_memory(state)
        is_image = len(state.system.x_shape) > 1 or state.dim >= _LONG_SIGNAL
        state.begin("coarse" if is_image else self.key)
        state.remark(below_a_pass(state))
        return engine.iterate(Cosines() if is_image else Rademacher(), ExactLineSearch())
