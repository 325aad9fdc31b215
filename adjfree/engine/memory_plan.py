"""Amounts of memory, and how a run divides its own."""

import math
import re
from typing import NamedTuple

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.engine.calling.system import System

DEFAULT_MEMORY = 256_000_000  # any machine spares it, and wider blocks cost more than they save
BASE_PAIRS = 4  # of vectors: x and r, their successors, and the copies around one evaluation
_CHUNK = 64  # columns at once; more would not make a pass faster, only its checkpoints rarer
# The share of the memory for them. Workers idle without wide batches, so they get more.
_SERIAL_SHARE, _PARALLEL_SHARE = 8, 3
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


class MemoryPlan(NamedTuple):
    chunk: int  # the columns that a pass evaluates at once
    room: int  # the bytes left for a method's directions
    model_room: int  # the bytes left for a model of A and its factors, in the place of those


def plan_memory(system: System, memory: int, model_memory: int) -> MemoryPlan:
    """`model_memory` takes the place of `memory` for a model, if it is more."""
    concurrency = system.meter.operator.concurrency
    spare = memory - BASE_PAIRS * system.pair_bytes
    # One at a time, only the images are held; a batch also has its unit vectors and a copy.
    column = system.m * system.dtype.itemsize if concurrency == 1 else 2 * system.pair_bytes
    column *= 2 if system.m > system.data_rows else 1
    share = spare // (_SERIAL_SHARE if concurrency == 1 else _PARALLEL_SHARE)
    chunk = max(1, min(max(_CHUNK, 2 * concurrency), system.d, share // column))
    room = max(spare - (chunk - 1) * column, 0)
    return MemoryPlan(chunk, room, room + max(model_memory - memory, 0))
