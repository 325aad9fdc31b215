"""The search over structures: test each, then learn the one with the cheapest forecast."""

import math
import warnings
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from adjfree import registry
from adjfree.core.errors import Finished, InputError, OperatorError
from adjfree.core.structure import Fit, Structure
from adjfree.learning.box import MeteredBox, Overspent
from adjfree.learning.candidates import STACK, Candidate, name_of, names_to_test
from adjfree.learning.model import Model
from adjfree.learning.ranking import REFUTED, Ranking, in_bytes
from adjfree.learning.validation import FEWEST_EVALUATIONS, measure
from adjfree.structures.orientation import aligned

_SMALL = 200  # unknowns; the tests and a cheap model take 60 evaluations, and may be in vain
_TRIFLING = 8  # evaluations; the remaining tests would cost more than they could save
_OVERRUN, _GRACE = 3, 100  # a step may cost this many times its forecast, and this many more
_TEST_VECTORS = 10  # pairs of a vector and its image that a test holds at its peak; measured
GOOD_GUIDE = 1e-2  # an error at which each correction against A gains two digits
_CHEAP = 500  # evaluations
# In precisions: an entry must be about this large for its column to be read amid the noise.
_READABLE = 500
PROGRESS = 0.5  # a refinement that leaves more of the error than this is the last


def is_worth_looking(d: int) -> bool:
    """Whether a search may be expected to beat a pass."""
    return d > _SMALL


def allowed_for(forecast: int) -> int:
    """The evaluations after which a step with this forecast is given up."""
    return _OVERRUN * forecast + _GRACE


class Search:
    """Learns models of `box`. Without `with_pass`, it leaves the pass to the caller.

    `without` names structures that "auto" leaves out. `earlier` is a model of another operator,
    whose pattern is tried before anything is tested. The search ends at a model whose error is
    at most `goal`, or is no more than the noise of the evaluations explains. The caller weighs
    a model against `next_cost`, so the remaining tests run before it gets one whose error is above
    `guide_error` and `GOOD_GUIDE`.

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
        self,
        box: MeteredBox,
        structures: str | Structure = "auto",
        *,
        with_pass: bool,
        without: Collection[str] = (),
        earlier: Model | None = None,
        goal: float = 0.0,
        guide_error: float = 0.0,
    ) -> None:
        self.best: Model | None = None
        self.step, self.expected = "tests", 0
        self._box, self._with_pass = box, with_pass
        self._is_chosen = structures != "auto"
        self._ranking = Ranking(box, with_pass=with_pass, is_chosen=self._is_chosen)
        self._tested: set[str] = set()
        box.notes["goal"] = goal  # a structure may then begin with a cheaper, inexact model
        self._goal = max(goal, min(_READABLE * box.precision, GOOD_GUIDE) if box.is_noisy else 0.0)
        self._guide_error = max(self._goal, guide_error, GOOD_GUIDE)
        is_alike = earlier and (earlier.x_shape, earlier.shape[0]) == (box.x_shape, box.m)
        self._earlier = earlier if is_alike else None
        self._untested = self._to_test(structures, without)

    @property
    def next_cost(self) -> float:
        """The evaluations that the next model is expected to cost; inf if there will be none."""
        candidate = self._ranking.cheapest()
        return math.inf if candidate is None or self._has_reached(self._goal) else candidate.cost

    def is_worth_going_on(self) -> bool:
        """Whether, once all is tested, the next model refines an earlier one or is cheap."""
        cost, candidate = self.first_cost(), self._ranking.cheapest()
        return cost <= _CHEAP or (candidate is not None and candidate.fits is not None)

    def first_cost(self) -> float:
        """`next_cost`, once the tests that come before the first model have run."""
        self._run_tests()
        return self.next_cost

    @property
    def report(self) -> str:
        """What was tried, and what a pass would cost."""
        return self._ranking.report()

    @property
    def summary(self) -> str:
        """A sentence for each structure that passed its test, on how far it came."""
        return self._ranking.summary()

    def models(self) -> Iterator[Model]:
        """Ever better models, each measured against A. An exact one is the last."""
        return self._models(is_open_ended=False)

    def run(self, *, is_open_ended: bool = True) -> Model | None:
        """The last model, if there is any.

        Entries that never end can be refined for ever. So a search that no budget ends refines a
        good guide only while that is cheap.
        """
        deque(self._models(is_open_ended=is_open_ended), maxlen=0)
        return self.best

    def _models(self, *, is_open_ended: bool) -> Iterator[Model]:
        if (earlier := self._earlier) is not None:
            # New numbers leave about as much outside an inexact pattern, and a refit magnifies it.
            as_good = float(np.clip(GOOD_GUIDE, 2 * earlier.error, 10 * earlier.error))
            goal = self._goal if earlier.exact else max(self._goal, as_good)
            yield from self._refitted(earlier, goal)
            if self._has_reached(goal):
                return
        while not self._has_reached(self._goal):
            self._run_tests()
            if (candidate := self._ranking.cheapest()) is None:
                return
            if is_open_ended and self._has_reached(GOOD_GUIDE) and candidate.cost > _CHEAP:
                return
            for model in self._advance(candidate):
                if not self._has_reached(self._guide_error):
                    self._run_tests()
                yield model

    def _has_reached(self, error: float) -> bool:
        return self.best is not None and (self.best.exact or self.best.error <= error)

    def _refitted(self, earlier: Model, goal: float) -> Iterator[Model]:
        """Models on the earlier pattern; from a structure that offers none, by its own learning."""
        box, name, structure = self._box, earlier.structure, earlier._family
        # The error of having no model is 1, so a refit that misses half of A is not mended.
        candidate = Candidate(name, box.stream("refit"), structure, is_refit=True, error=1.0)
        self._ranking.candidates.append(candidate)
        self.step, fit = name, None
        with self._attempt(candidate, math.inf):
            fits = iter(structure.refit(box, earlier._parameters))
            if (fit := next(fits, None)) is not None:
                candidate.fits = fits
                self._measure(candidate, fit)
        if fit is None:
            self._ranking.candidates.remove(candidate)
            candidate = self._test(name, structure)
        elif self.best is not None:
            yield self.best
        del fit
        while not self._has_reached(goal) and self._ranking.cheapest() is candidate:
            yield from self._advance(candidate)

    def _to_test(
        self, structures: str | Structure, without: Collection[str]
    ) -> Iterator[tuple[str, Structure | None]]:
        box = self._box
        if isinstance(structures, Structure):
            yield name_of(structures), structures
        elif self._is_chosen:
            yield structures, None
        else:
            if is_worth_looking(box.d) or not (self._with_pass and self._ranking.can_pass):
                yield from ((name, None) for name in names_to_test() if name not in without)
            if self._with_pass:
                yield "dense", None

    def _run_tests(self) -> None:
        while self.next_cost > _TRIFLING and (untested := next(self._untested, None)):
            if untested[0] not in self._tested:
                self._test(*untested)

    def _test(self, name: str, structure: Structure | None) -> Candidate:
        box, candidate = self._box, Candidate(name, self._box.stream(name))
        self._ranking.candidates.append(candidate)
        self._tested.add(name)
        self.step = "tests"
        with self._attempt(candidate, math.inf):
            pair = (box.d + box.m) * box.image_type.itemsize
            if box.memory < _TEST_VECTORS * pair and not candidate.is_pass:
                raise MemoryError
            structure = structure or aligned(name, registry.create("structure", name), box)
            candidate.structure, candidate.forecast = structure, structure.forecast(box)
            if candidate.forecast is None:
                candidate.findings.append(REFUTED)
        return candidate

    def _advance(self, candidate: Candidate) -> Iterator[Model]:
        """Take the candidate's next step, and yield its model if that is the best so far."""
        box, structure, cost = self._box, candidate.structure, candidate.cost
        assert structure is not None
        self.step, self.expected = candidate.name, box.spent + cost
        allowed = math.inf if self._is_chosen or candidate.name == STACK else allowed_for(cost)
        allowed = min(allowed, self._ranking.allowance(candidate), box.budget - FEWEST_EVALUATIONS)
        candidate.forecast, fit, is_best = None, None, False
        with self._attempt(candidate, allowed):
            candidate.fits = candidate.fits or iter(structure.learn(box))
            if (fit := next(candidate.fits, None)) is None:
                candidate.findings.append("found no further model")
            else:
                is_best = self._measure(candidate, fit)
        del fit
        if is_best and self.best is not None:
            yield self.best

    def _measure(self, candidate: Candidate, fit: Fit) -> bool:
        """Test the model against A, and say whether it is the best so far."""
        box = self._box
        assert candidate.structure is not None
        model = Model._on_box(box, candidate.name, candidate.structure, fit.parameters)
        measured = measure(box, model)
        model.error, model.evaluations = measured.error, box.spent
        model.exact = measured.exact and not fit.has_known_flaw
        if candidate.name == STACK:  # what fits no part does not fit the whole
            self._tested.update(names_to_test())
        candidate.findings.append(f"error {model.error:.1e} after {box.spent:,} evaluations")
        if not model.exact and model.error <= max(PROGRESS * candidate.error, box.tolerance):
            candidate.forecast, candidate.error = fit.refinement, model.error
        # An error of 1 is that of having no model.
        if model.exact or model.error < (1.0 if self.best is None else self.best.error):
            self.best, self._ranking.held = model, model.nbytes
        return self.best is model

    @contextmanager
    def _attempt(self, candidate: Candidate, allowed: float) -> Iterator[None]:
        """Give a structure its random numbers and limits. Its failure costs only its own turn."""
        box, memory = self._box, self._box.memory
        box.rng, box.limit, box.memory = candidate.rng, box.spent + allowed, self._ranking.room
        box.pass_follows = math.isfinite(self._ranking.allowance(candidate))
        try:
            yield
        except (Finished, OperatorError, KeyboardInterrupt):
            candidate.findings.append("was cut short")
            raise
        except Overspent:
            candidate.findings.append(f"was given up after {box.spent:,} evaluations")
        except MemoryError:
            candidate.findings.append(f"does not fit in {in_bytes(box.memory)} of memory")
        except np.linalg.LinAlgError:
            candidate.findings.append("gave singular equations")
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
