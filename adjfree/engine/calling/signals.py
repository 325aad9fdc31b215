"""Ctrl-C and SIGTERM, held back until the state is whole."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Signals:
    """Raises KeyboardInterrupt at once inside users' code, else at the next safe point."""

    def __init__(self) -> None:
        self.forced = False  # a second signal did not wait, so the state may be torn
        self._waiting = False
        self._open = False

    @contextmanager
    def held(self, *, sigterm: bool) -> Iterator[None]:
        """Take over the signals that would end the run anyway; other handlers are the user's."""
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.getsignal(number)
                kills = sigterm and number == signal.SIGTERM and handler == signal.SIG_DFL
                if kills or handler is signal.default_int_handler:
                    previous[number] = signal.signal(number, self._receive)
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def check(self) -> None:
        if self._waiting:
            self._waiting = False
            raise KeyboardInterrupt

    def open(self) -> None:
        self._open = True
        self.check()

    def close(self) -> None:
        self._open = False

    def _receive(self, number: int, frame: object) -> None:
        if self._open or self._waiting:
            self.forced = not self._open
            self._open = self._waiting = False
            raise KeyboardInterrupt
        self._waiting = True
