"""The exceptions that adjfree raises."""

from adjfree.core.result import Result, Status


class InputError(ValueError):
    """An argument, a setting or a file cannot be used. The message names it and the cause."""


class OperatorError(InputError):
    """The operator or the guide failed. `result` holds the best x so far, if there is one."""

    result: Result | None = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended the solve. `result` holds the best x so far, if there is one."""

    result: Result | None = None


class Finished(Exception):
    """A budget is spent. It ends a run from any depth, and never reaches the user."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
