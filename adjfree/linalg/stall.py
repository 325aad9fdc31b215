"""Noticing that an iteration no longer gains."""

import math
from dataclasses import dataclass


@dataclass
class Stall:
    """Watches a measure that should keep falling to `share` of its last record."""

    share: float = 0.5
    record: float = math.inf
    step: int = 0  # at which the record was set

    def has_fallen(self, value: float, step: int = 0) -> bool:
        """Whether the value sets a new record."""
        if has_fallen := value <= self.share * self.record:
            self.record, self.step = value, step
        return has_fallen

    def idle_steps(self, value: float, step: int) -> int:
        """The steps since the last record."""
        self.has_fallen(value, step)
        return step - self.step
