"""Bounds, penalties that are not quadratic, and the choice of a strength."""

from adjfree.engine.ending import Ending
from adjfree.engine.loop import Engine
from adjfree.linalg.known import KnownMatrix


def finish_penalised(engine: Engine, known: KnownMatrix, memory: int, *, is_model: bool) -> Ending:
    raise NotImplementedError


def finish_by_passes(engine: Engine) -> Ending:
    raise NotImplementedError
