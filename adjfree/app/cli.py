"""The entry point of `adjfree` and `python -m adjfree`."""

import os
import pkgutil
import sys
from collections.abc import Sequence

from adjfree.app.imports import uncollected
from adjfree.app.terminal import escape_unprintable, warn
from adjfree.core.errors import InputError

# Each takes the remaining arguments, and is imported only when it is called.
_COMMANDS = {
    "list": "adjfree.app.config.listing:main",
    "ui": "adjfree.app.tracking.ui:main",
    "report": "adjfree.app.report.command:main",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if a job failed, 2 for a wrong command and 130 after an interruption."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    escape_unprintable(sys.stdout)  # argparse, Hydra and users' code print too
    arguments = list(sys.argv[1:] if argv is None else argv)
    command = "adjfree.app.jobs.launch:main"
    if arguments and arguments[0] in _COMMANDS:
        command = _COMMANDS[arguments.pop(0)]
    try:
        with uncollected(for_good=argv is None):
            run = pkgutil.resolve_name(command)
        return int(run(arguments) or 0)
    except InputError as error:
        warn(str(error))
        return 2
    except KeyboardInterrupt:
        warn("interrupted")
        return 130
