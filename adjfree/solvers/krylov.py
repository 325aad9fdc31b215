"""SciPy's transpose-free Krylov methods, on the square system that zero padding gives."""

import contextlib
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import linalg

from adjfree.core.errors import Finished, InputError
from adjfree.core.result import Status
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.calling.system import System
from adjfree.engine.judging.ending import Ending
from adjfree.engine.memory_plan import BASE_PAIRS
from adjfree.engine.solver import Solver
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import Array, divided, epsilon, is_finite, norm
from adjfree.linalg.stall import Stall

_FAILURES = (Status.BREAKDOWN, Status.DIVERGED, Status.STALLED)
_SCIPY_VECTORS = 20  # TFQMR's and ours for following it, each of the padded length
_ROUNDINGS = 100  # an error within this many is rounding
_PROGRESS = 0.99  # of the best residual so far; a smaller gain is the usual oscillation
# Steps without progress before giving up. In exact arithmetic either method ends in 2·size.
_IDLE_PER_UNKNOWN, _IDLE_LEAST = 100, 1000


class _Ended(Exception):
    """Carries an `Ending` out of SciPy's loop."""


class _Breakdown(Exception):
    """SciPy's vectors are no longer finite."""


class Wrapped(Solver):
    """Runs SciPy's loop, and lets the engine judge every iterate."""

    @abstractmethod
    def routine(self) -> Any:
        """The function of `scipy.sparse.linalg`."""

    def least_memory(self, system: System) -> int:
        return (
            BASE_PAIRS * system.pair_bytes
            + _SCIPY_VECTORS * max(system.m, system.d) * system.dtype.itemsize
        )

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        state, system = engine.state, engine.state.system
        if system.damp or not system.is_plain:
            extra = "damp" if system.damp else "weights or a penalty"
            raise InputError(
                f"{self.name} solves A x = b and cannot take {extra}; use solver='auto'"
            )
        if state.iteration:
            state.remark(f"{self.name.upper()} restarted from the checkpoint's last iterate.")
        state.begin(self.name)
        ending = engine.review() or _Loop(engine).run(self.routine())
        is_far = state.residual_norm > _ROUNDINGS * system.precision * state.b_norm
        if ending.status in _FAILURES and is_far:
            return Ending(ending.status, "It needs a well-conditioned A x = b that has a solution.")
        return ending


@dataclass(frozen=True)
class TFQMR(Wrapped):
    """SciPy's transpose-free quasi-minimal residual method; one evaluation an iteration."""

    name: ClassVar[str] = "tfqmr"

    def routine(self) -> Any:
        return linalg.tfqmr


@dataclass(frozen=True)
class CGS(Wrapped):
    """SciPy's conjugate gradient squared method; two evaluations an iteration."""

    name: ClassVar[str] = "cgs"

    def routine(self) -> Any:
        return linalg.cgs


class _Loop:
    """SciPy solves for a correction, with A and r scaled to 1: its thresholds are absolute."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.state, self.system = engine, engine.state, engine.state.system
        self.size = max(self.system.m, self.system.d)
        self.gain = self.system.gain or 1.0
        self.stall = Stall(_PROGRESS, self.state.residual_norm, self.state.iteration)
        self._keep_best()

    def run(self, routine: Any) -> Ending:
        """After a failure, x is the best iterate. A budget leaves the last, as SciPy does."""
        try:
            while self._cycle(routine):
                pass
            ending = Ending(Status.BREAKDOWN)
        except _Ended as ended:
            ending = ended.args[0]
        except Finished:
            raise
        except BaseException:
            self._restore_best()
            raise
        if ending.status in _FAILURES:
            self._restore_best()
        return ending

    def _cycle(self, routine: Any) -> bool:
        """Run SciPy until it gives up; True if it got far enough for a restart to make sense."""
        state, system = self.state, self.system
        self.origin, self.unit = state.x, state.residual_norm
        nothing = np.zeros(system.d, system.dtype), np.zeros(system.m, system.dtype)
        self.point = self.called = self.stride = nothing  # each a vector and its image
        operator = linalg.LinearOperator((self.size,) * 2, self._matvec, dtype=system.dtype)
        residual = self._padded(divided(state.residual, self.unit))
        with contextlib.suppress(_Breakdown):
            routine(
                operator,
                residual,
                rtol=0.0,
                atol=epsilon(system.dtype) ** 2,
                maxiter=1 << 62,
                callback=self._visit,
            )
        self._restore_best()
        state.refresh()
        self._review()
        self._keep_best()
        return state.residual_norm < self.unit / 2

    def _restore_best(self) -> None:
        x, residual, size = self.best
        if not self.state.residual_norm <= size:
            self.state.move(x, residual.copy(), 0, 0.0)

    def _review(self) -> None:
        if ending := self.engine.review():
            raise _Ended(ending)

    def _keep_best(self) -> None:
        self.best = self.state.x, self.state.residual.copy(), self.state.residual_norm

    def _padded(self, image: Array) -> Array:
        padded = np.zeros(self.size, image.dtype)
        padded[: len(image)] = image
        return padded

    def _matvec(self, vector: Array) -> Array:
        if not norm(vector) < epsilon(vector.dtype) ** -2:
            raise _Breakdown
        vector = vector[: self.system.d].copy()
        self.called = vector, divided(self.system.apply(vector), self.gain)
        return self._padded(self.called[1])

    def _visit(self, correction: Array) -> None:
        state = self.state
        if not is_finite(correction):
            raise _Breakdown
        correction = correction[: self.system.d].copy()
        change = correction - self.point[0]
        self.stride = change, self._image_of(change, correction)
        self.point = correction, self.point[1] + self.stride[1]
        x = self.origin + correction * (self.unit / self.gain)
        if not is_finite(x):
            raise _Breakdown
        self.engine.jump(x, state.residual - self.unit * self.stride[1])
        self._review()
        if state.residual_norm < self.best[2]:
            self._keep_best()
        rounding = self.system.precision * state.b_norm  # a gain below it is luck, not progress
        idle = self.stall.idle_steps(max(state.residual_norm, rounding), state.iteration)
        if idle > _IDLE_PER_UNKNOWN * self.size + _IDLE_LEAST:
            raise _Ended(Ending(Status.STALLED))

    def _image_of(self, change: Array, correction: Array) -> Array:
        """A times the last step, from the evaluations that SciPy has made, if they suffice.

        CGS has just evaluated its iterate. A step of TFQMR combines the vector it evaluated last
        with the step before.
        """
        if np.array_equal(correction, self.called[0]):
            return np.asarray(self.called[1] - self.point[1])
        first, second = self.called, self.stride
        sizes = np.array([norm(first[0]) or 1.0, norm(second[0]) or 1.0])
        basis = np.array([divided(first[0], sizes[0].item()), divided(second[0], sizes[1].item())])
        weights = np.linalg.lstsq(basis.T, change, rcond=None)[0]
        if norm(change - weights @ basis) <= _ROUNDINGS * epsilon(change.dtype) * norm(correction):
            weights = (weights / sizes).astype(change.dtype)
            return np.asarray(weights[0] * first[1] + weights[1] * second[1])
        return divided(self.system.apply(change), self.gain)
