"""The methods of Lorenz, Schneppe and Tondji (arXiv 2306.01946), each a sampler and a step."""

from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.judging.ending import Ending
from adjfree.engine.solver import Method
from adjfree.engine.stepping.engine import Engine
from adjfree.samplers.gradient import Gradient, require_adjoint
from adjfree.steps.constant import ConstantStep
from adjfree.steps.exact import ExactLineSearch


@dataclass(frozen=True)
class RandomDescent(Method):
    """Random descent: an exact line search along random directions."""

    name: ClassVar[str] = "rd"
    _own_pairs: ClassVar[int] = 0

    def parts(self, sampler: Sampler) -> tuple[Sampler, StepRule]:
        return sampler, ExactLineSearch()


@dataclass(frozen=True)
class SGDAS(Method):
    """Stochastic gradient descent with adjoint sampling: random directions, a constant step."""

    name: ClassVar[str] = "sgdas"

    def parts(self, sampler: Sampler) -> tuple[Sampler, StepRule]:
        return sampler, ConstantStep()


@dataclass(frozen=True)
class Landweber(Method):
    """Gradient descent with a constant step; needs the adjoint, and serves as a baseline."""

    name: ClassVar[str] = "landweber"
    takes_sampler: ClassVar[bool] = False

    def parts(self, sampler: Sampler) -> tuple[Sampler, StepRule]:
        return Gradient(), ConstantStep()

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        require_adjoint(engine.state)
        return super().run(engine, sampler, step)
