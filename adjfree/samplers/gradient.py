"""The direction of steepest descent, from a true adjoint."""

from dataclasses import dataclass

from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.engine import adjoint
from adjfree.linalg.arrays import Array, divided, norm


@dataclass(frozen=True)
class Gradient(Sampler):
    """Aᴴr, scaled to length 1; needs an operator with an adjoint."""

    def directions(self, state: State, count: int) -> Array:
        require_adjoint(state)
        system = state.system
        gradient = system.adjoint(divided(state.residual, state.residual_norm))
        size = norm(gradient)
        state.ledger.suspicion = size / (system.frobenius or 1.0)
        return divided(gradient, size or 1.0)[None]

    def constant(self, dim: int) -> float:
        return 1.0


def require_adjoint(state: State) -> None:
    if not state.system.meter.operator.has_adjoint:
        raise InputError(
            "Landweber and the gradient sampler need the adjoint of A, and this operator has none. "
            "These solvers need no adjoint: auto, probe, capture, guided, rd, sgdas, tfqmr, cgs"
        )
    if not adjoint.is_exact(state):
        raise InputError(
            f"the adjoint of A fails the dot test by {state.notes['adjoint']:.1e}. "
            "Pass an inexact adjoint as guide=, with solver='auto' or 'guided'"
        )
