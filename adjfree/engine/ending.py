"""Why a run ended."""

from typing import NamedTuple

from adjfree.core.result import Status


class Ending(NamedTuple):
    """`detail` goes into the result's message, after the status's own sentence."""

    status: Status
    detail: str = ""
