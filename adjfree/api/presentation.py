"""Shows x in the user's own form wherever it leaves a run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from adjfree.api.arguments import RunOptions
from adjfree.core.errors import Interrupted, OperatorError
from adjfree.core.result import Result
from adjfree.linalg.arrays import Array


def presenting_x(
    convert: Callable[[Array], Any], run: Callable[[RunOptions], Result], options: RunOptions
) -> Result:
    """`run(options)`, with `convert(x)` for x in the callback, the result and an exception."""

    def converted(holder: Any) -> Any:
        return replace(holder, x=convert(holder.x))

    if (callback := options.callback) is not None:
        options = replace(options, callback=lambda progress: callback(converted(progress)))
    try:
        result: Result = converted(run(options))
    except (OperatorError, Interrupted) as error:
        error.result = error.result and converted(error.result)
        raise
    return result
