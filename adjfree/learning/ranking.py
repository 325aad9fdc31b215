"""Which of the tested structures is to take the next step, and why the others cannot."""

import math

from adjfree.learning.box import MeteredBox
from adjfree.learning.candidates import Candidate
from adjfree.learning.validation import FEWEST_EVALUATIONS

REFUTED = "A is not of this kind"
_PASS_SHARE = 0.45  # of a pass may be risked, so that a failure and the pass stay under 1.5 passes


class Ranking:
    """The `candidates` of one search, weighed against the budgets and against a pass.

    `with_pass` says that the pass is one of them. `is_chosen` says that the user has named the
    structure, which may then cost what it will. `held` is the memory that the best model takes.
    """

    def __init__(self, box: MeteredBox, *, with_pass: bool, is_chosen: bool) -> None:
        self.candidates: list[Candidate] = []
        self.held = 0
        self.can_pass = box.d + FEWEST_EVALUATIONS <= box.budget
        self._box, self._with_pass, self._is_chosen = box, with_pass, is_chosen
        self._ceiling = box.spent + _PASS_SHARE * box.d

    @property
    def room(self) -> int:
        return self._box.memory - self.held

    def cheapest(self) -> Candidate | None:
        ready = [each for each in self.candidates if each.forecast and not self._obstacle(each)]
        return min(ready, key=self._rank, default=None)

    def allowance(self, candidate: Candidate) -> float:
        """While a pass can follow, what is risked before it is limited."""
        can_follow = self.can_pass and self._box.d <= self._box.timely
        if self._with_pass:
            passes = [each for each in self.candidates if each.is_pass]
            can_follow &= all(
                each.forecast and each.forecast.memory <= self.room for each in passes
            )
        is_limited = can_follow and not (self._is_chosen or candidate.is_pass)
        return self._ceiling - self._box.spent if is_limited else math.inf

    def report(self) -> str:
        box = self._box
        lines = [f"{each.name}: {self._outcome(each)}" for each in self.candidates]
        size = in_bytes(box.m * box.d * box.image_type.itemsize)
        return "\n".join([*lines, f"A pass takes {box.d:,} evaluations and up to {size}."])

    def summary(self) -> str:
        outcomes = ((each.name, self._outcome(each)) for each in self.candidates)
        return " ".join(f"Tried {name}: {text}." for name, text in outcomes if text != REFUTED)

    def _rank(self, candidate: Candidate) -> float:
        """Where a model is the aim, one that is only A again comes just before the pass."""
        is_last_resort = self._with_pass and candidate.calls_operator
        return self._box.d - 1 if is_last_resort else candidate.cost

    def _obstacle(self, candidate: Candidate) -> str:
        assert candidate.forecast is not None
        box, forecast = self._box, candidate.forecast
        if forecast.memory > self.room:
            return (
                f"needs {in_bytes(forecast.memory)} of memory, but there are {in_bytes(self.room)}"
            )
        needs = f"needs about {forecast.evaluations:,} more evaluations"
        if forecast.evaluations > box.budget:
            return f"{needs}, but the budget leaves {max(int(box.budget), 0):,}"
        if forecast.evaluations > box.timely:
            return f"{needs}, but max_seconds leaves time for {max(int(box.timely), 0):,}"
        if forecast.evaluations > self.allowance(candidate):
            return f"{needs}, which is too near a pass"
        return ""

    def _outcome(self, candidate: Candidate) -> str:
        if candidate.forecast is None:
            return "; ".join(candidate.findings)
        outlook = self._obstacle(candidate) or f"could go on for {candidate.cost:,} evaluations"
        return "; ".join([*candidate.findings, outlook])


def in_bytes(count: float) -> str:
    power = min(int(math.log10(max(count, 1))) // 3, 4)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
