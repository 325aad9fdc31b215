"""The outer loop: minimise on what is known of A, evaluate A there, and learn from the result."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from adjfree.engine.judging import overfitting
from adjfree.engine.judging.ending import Ending
from adjfree.engine.judging.judge import Evidence
from adjfree.engine.reporting import chosen
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import Array
from adjfree.linalg.proposal import Proposal


class Surrogate(ABC):
    """What stands for A in the outer loop. It reads the run's state, and never moves x."""

    @abstractmethod
    def proposals(self) -> Iterator[Proposal]:
        """Ever better points from `minimise`, by arithmetic alone."""

    @abstractmethod
    def accepts(self, proposal: Proposal, residual: Array) -> bool:
        """Whether the proposal, which has this evaluated residual, is to replace the present x."""

    @abstractmethod
    def improve(self) -> bool:
        """Correct, enlarge or refit itself. False if it has nothing more to propose."""

    @abstractmethod
    def evidence(self) -> Evidence:
        """What it can show the judge about the last x."""


def outer_loop(engine: Engine, surrogate: Surrogate) -> Ending:
    """Go on until the judge is satisfied, or the surrogate leads no further."""
    state, remark = engine.state, ""
    state.refresh()
    try:
        while True:
            for proposal in surrogate.proposals():
                remark = proposal.remark
                chosen.keep(state, proposal)
                if ending := _take(engine, surrogate, proposal):
                    return ending
            if not surrogate.improve():
                return engine.judge.conclude(surrogate.evidence())
    finally:  # also if a budget ends the run
        state.remark(remark)


def _take(engine: Engine, surrogate: Surrogate, proposal: Proposal) -> Ending | None:
    """Move to the proposal if it is better, and ask the judge."""
    state, judge = engine.state, engine.judge
    if proposal.residual is None:
        is_kept = engine.offer(proposal.x, partial(surrogate.accepts, proposal))
        return judge.verdict() if is_kept else None
    # The run follows a descent without evaluations, so that it has an x whenever it is stopped.
    if proposal.x is not state.x and not np.array_equal(proposal.x, state.x):
        state.system.meter.admit(1, reserved=True)  # the x that is returned must be evaluated
        engine.jump(proposal.x, proposal.residual)
        if proposal.is_semiconvergent:
            overfitting.observe(state)
    if proposal.is_final:
        state.refresh(reserved=True)
        ending = judge.verdict()
        return ending if ending and ending.status.converged else None
    # Tolerances are left to `minimise`, so that a direct method can gain its last digits.
    is_asked = state.limits.opaque or state.iteration >= state.limits.maxiter
    return judge.verdict() if is_asked else None
