"""Records a single run from a second process, which imports MLflow while this one solves.

That import takes longer than all the rest of a short command. Putting it off until after the
solve would lose the run of a job that is killed; a thread would slow the solve down.
"""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
from contextlib import suppress
from typing import Any

from adjfree.app.tracking.recording import Opening, Receipt, Recording, RunEnding


class BackgroundRecording(Recording):
    """If the second process cannot be started or dies, this one records the run at the end."""

    def __init__(self, opening: Opening) -> None:
        super().__init__(opening)
        self._pipe: Any = None

    def start(self) -> None:
        # A fork has our imports already. It is safe on Linux only, and before users' code has run.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        with suppress(OSError):
            self._pipe, far_end = context.Pipe()
            with far_end:
                process = context.Process(target=_record, args=(self.opening, far_end, self._pipe))
                process.start()
            atexit.register(process.kill)  # else a user who gives up would wait for it
            if sys.platform == "linux":
                os.setpgid(process.pid, process.pid)  # out of reach of a kill of the job's group

    def finish(self, ending: RunEnding) -> Receipt | None:
        if self._pipe is not None:
            with suppress(OSError, EOFError), self._pipe:
                self._pipe.send(ending)
                receipt: Receipt | None = self._pipe.recv()
                return receipt
        super().start()
        return super().finish(ending)


def _record(opening: Opening, pipe: Any, far_end: Any) -> None:
    """Outlives whatever ends the job, long enough to leave its run in the store."""
    far_end.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    gc.disable()  # nearly all that this process allocates is modules
    recording = Recording(opening)
    recording.start()
    with suppress(OSError, EOFError):  # the job was killed outright
        pipe.send(recording.finish(pipe.recv()))
