"""Contract checks for strategies of your own. The built-in ones pass them all.

Each check takes an instance, returns None, and raises an `AssertionError` that says what is
wrong. They are seeded, take about a second, and need no test framework.
"""

from adjfree.testing.penalties import check_penalty
from adjfree.testing.strategies import check_sampler, check_step, check_stop
from adjfree.testing.structures import check_structure

__all__ = ["check_penalty", "check_sampler", "check_step", "check_stop", "check_structure"]
