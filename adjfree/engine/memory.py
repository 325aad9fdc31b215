"""Amounts of memory, as bytes or as text."""

import math
import re

from adjfree.core import checks
from adjfree.core.errors import InputError

DEFAULT_MEMORY = 256_000_000
_AMOUNT = re.compile(r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_memory(amount: float | str) -> int:
    """The bytes in 1000000, "1MB" (powers of 1000) or "1MiB" (powers of 1024)."""
    if not isinstance(amount, str):
        return int(checks.number("memory", amount))
    match = _AMOUNT.fullmatch(amount)
    if match is None or not math.isfinite(float(match[1])):
        raise InputError(f"memory must be a number of bytes or text like '256MB', not {amount!r}")
    power = " kmgt".index((match[2] or " ").lower())
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)
