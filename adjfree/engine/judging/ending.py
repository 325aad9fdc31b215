"""Why a run ended."""

from typing import NamedTuple

from adjfree.core.result import Status


class Ending(NamedTuple):
    """`detail` goes into the result's message, after the status's own sentence.

    An `explanation` replaces that sentence.
    """

    status: Status
    detail: str = ""
    explanation: str = ""


# Tells a stage that a better model, or the columns themselves, may lead further.
MODEL_AT_FAULT = Ending(Status.STALLED, "The model misses a part of A.")
