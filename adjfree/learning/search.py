"""The search over structures: test each, then learn the one with the cheapest forecast."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from adjfree import registry
from adjfree.core.errors import Finished, InputError, OperatorError
from adjfree.core.structure import Fit, Forecast, Structure
from adjfree.learning.box import MeteredBox, Overspent
from adjfree.learning.model import Model
from adjfree.learning.validation import MOST_EVALUATIONS, measure
from adjfree.structures.dense import Dense

_SMALL = 200  # unknowns; the tests and a cheap model take 60 evaluations, and may be in vain
_BARGAIN = 8  # evaluations; the remaining tests would cost more than they could save
_PASS_SHARE = 0.45  # of a pass may be risked, so that a failure and the pass stay under 1.5 passes
_OVERRUN, _GRACE = 3, 100  # a step may cost this many times its forecast, and this many more
_PROGRESS = 0.5  # a refinement that leaves more of the error than this is the last


def is_worth_looking(d: int) -> bool:
    """Whether a search may be expected to beat a pass."""
    return d > _SMALL


@dataclass(eq=False)
class _Candidate:
    """A structure in the search. `forecast` is that of its next step, if it has one."""

    name: str
    rng: np.random.Generator
    structure: Structure | None = None
    forecast: Forecast | None = None
    fits: Iterator[Fit] | None = None
    error: float = math.inf
    findings: list[str] = field(default_factory=list)


class Search:
    """Learns models of `box`. Without `with_pass`, it leaves the pass to the caller.

    Attributes
    ----------
    best
        The best model so far, or None.
    step
        The name of what is under way: "tests" or a structure.
    expected
        The value of `box.spent` at which that step should end.
    """

    def __init__(
        self, box: MeteredBox, structures: str | Structure = "auto", *, with_pass: bool
    ) -> None:
        self.best: Model | None = None
        self.step, self.expected = "tests", 0
        self._box, self._with_pass = box, with_pass
        self._is_chosen = structures != "auto"
        self._ceiling = math.inf  # on `box.spent`, for all but the pass
        if isinstance(structures, Structure):
            name = _name_of(structures)
            self._candidates = [_Candidate(name, box.stream(name), structures)]
        else:
            names = [structures] if self._is_chosen else self._names()
            self._candidates = [_Candidate(name, box.stream(name)) for name in names]

    @property
    def next_cost(self) -> float:
        """The evaluations that the next model is expected to cost; inf if there will be none."""
        candidate = self._cheapest()
        return math.inf if candidate is None else _cost(candidate)

    @property
    def report(self) -> str:
        """What was tried, and what a pass would cost."""
        box = self._box
        lines = [
            f"{candidate.name}: {'; '.join(self._story(candidate))}"
            for candidate in self._candidates
        ]
        size = _bytes(box.m * box.d * box.image_type.itemsize)
        return "\n".join([*lines, f"A pass takes {box.d:,} evaluations and up to {size}."])

    def models(self) -> Iterator[Model]:
        """Ever better models, each measured against A. An exact one is the last."""
        self._find_ceiling()
        while self.best is None or not self.best.exact:
            self._run_tests()
            if (candidate := self._cheapest()) is None:
                return
            if self._advance(candidate):
                assert self.best is not None
                yield self.best

    def _names(self) -> list[str]:
        names = dict.fromkeys(entry.name for entry in registry.entries("structure"))
        if not self._with_pass:
            return [name for name in names if name != "dense"]
        is_affordable = self._box.d <= self._box.budget - MOST_EVALUATIONS
        return ["dense"] if is_affordable and not is_worth_looking(self._box.d) else list(names)

    def _find_ceiling(self) -> None:
        """If a pass can follow, what is risked before it is limited."""
        if not self._is_chosen and self._box.d <= self._box.budget:
            self._ceiling = self._box.spent + _PASS_SHARE * self._box.d

    def _run_tests(self) -> None:
        for candidate in self._candidates:
            if self.next_cost <= _BARGAIN:
                return
            if candidate.findings:
                continue
            self.step = "tests"
            with self._attempt(candidate, math.inf):
                structure = candidate.structure or registry.create("structure", candidate.name)
                candidate.structure, candidate.forecast = structure, structure.forecast(self._box)
                candidate.findings.append(
                    "possible" if candidate.forecast else "A is not of this kind"
                )

    def _cheapest(self) -> _Candidate | None:
        ready = [each for each in self._candidates if each.forecast and not self._obstacle(each)]
        return min(ready, key=_cost, default=None)

    def _obstacle(self, candidate: _Candidate) -> str:
        assert candidate.forecast is not None
        box, forecast = self._box, candidate.forecast
        if forecast.memory > (room := self._room()):
            return f"needs {_bytes(forecast.memory)} of memory, but there are {_bytes(room)}"
        needs = f"needs about {forecast.evaluations:,} more evaluations"
        if forecast.evaluations > box.budget:
            return f"{needs}, but the budget leaves {max(int(box.budget), 0):,}"
        if forecast.evaluations > self._allowance(candidate):
            return f"{needs}, which is too near a pass"
        return ""

    def _room(self) -> int:
        return self._box.memory - (0 if self.best is None else self.best.nbytes)

    def _allowance(self, candidate: _Candidate) -> float:
        return (
            math.inf if isinstance(candidate.structure, Dense) else self._ceiling - self._box.spent
        )

    def _advance(self, candidate: _Candidate) -> bool:
        """Take the candidate's next step, and say whether it gave the best model so far."""
        box, structure, cost = self._box, candidate.structure, _cost(candidate)
        assert structure is not None
        self.step, self.expected = candidate.name, box.spent + cost
        allowed = math.inf if self._is_chosen else _OVERRUN * cost + _GRACE
        allowed = min(allowed, self._allowance(candidate), box.budget - 2)  # two for the measuring
        candidate.forecast = None
        with self._attempt(candidate, allowed):
            candidate.fits = candidate.fits or iter(structure.learn(box))
            if (fit := next(candidate.fits, None)) is None:
                candidate.findings.append(
                    "found no better model" if self.best else "found no model"
                )
                return False
            shapes = box.x_shape, box.b_shape
            model = Model(
                candidate.name, structure, fit.parameters, *shapes, box.image_type, apply=box.apply
            )
            measured = measure(box, model)
            model.error, model.exact, model.evaluations = measured.error, measured.exact, box.spent
            candidate.findings.append(f"error {model.error:.1e} after {box.spent:,} evaluations")
            if model.error <= max(_PROGRESS * candidate.error, box.tolerance):
                candidate.forecast, candidate.error = fit.refinement, model.error
            # An error of 1 is that of having no model.
            if model.exact or model.error < (1.0 if self.best is None else self.best.error):
                self.best = model
                return True
        return False

    @contextmanager
    def _attempt(self, candidate: _Candidate, allowed: float) -> Iterator[None]:
        """Give a structure its random numbers and limits. Its failure costs only its own turn."""
        box, memory = self._box, self._box.memory
        box.rng, box.limit, box.memory = candidate.rng, box.spent + allowed, self._room()
        try:
            yield
        except (Finished, OperatorError, KeyboardInterrupt):
            candidate.findings.append("was cut short")
            raise
        except Overspent:
            candidate.findings.append(f"was given up after {box.spent:,} evaluations")
        except MemoryError:
            candidate.findings.append(f"does not fit in {_bytes(box.memory)} of memory")
        except Exception as error:
            if self._is_chosen:
                raise
            candidate.findings.append(f"failed with {type(error).__name__}: {error}")
            if not isinstance(error, InputError):
                message = f"the structure {candidate.name} {candidate.findings[-1]}"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
        finally:
            box.limit, box.memory = math.inf, memory
            if candidate.forecast is None:
                candidate.fits = None  # and with it the memory of its work

    def _story(self, candidate: _Candidate) -> list[str]:
        story = candidate.findings[1:] or candidate.findings or ["not tested"]
        obstacle = candidate.forecast and self._obstacle(candidate)
        return [*story, obstacle] if obstacle else story


def _cost(candidate: _Candidate) -> int:
    assert candidate.forecast is not None
    return candidate.forecast.evaluations


def _name_of(structure: Structure) -> str:
    """Its name in the registry, under which a saved model finds it again."""
    kind = type(structure)
    for entry in registry.entries("structure"):
        module, _, name = entry.target.partition(":")
        if name == kind.__qualname__ and f"{kind.__module__}.".startswith(f"{module}."):
            return entry.name
    return kind.__name__


def _bytes(count: float) -> str:
    power = min(int(math.log10(max(count, 1))) // 3, 4)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
