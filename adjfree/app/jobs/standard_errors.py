"""The standard errors of a job: `uncertainty` and `sigma`."""

from contextlib import suppress
from pathlib import Path

import numpy as np

import adjfree
from adjfree.app.jobs.outcome import Outcome, Solved
from adjfree.app.terminal import aligned
from adjfree.core.errors import InputError
from adjfree.posterior.rounding import with_error
from adjfree.posterior.spread import Uncertainty

_MOST_LISTED = 100  # unknowns; a longer list belongs in a file, and not on the terminal
_SHOWN = {"median_std": "median", "largest_std": "largest", "sigma": "sigma of the data"}
_PICTURES = (".png", ".jpg", ".jpeg")  # they hold only values from 0 to 1


def add_spread(outcome: Outcome, progress: bool) -> None:
    """If it was asked for and cannot be had, that fails the job, but does not cost x."""
    if (solved := outcome.solved) is None or outcome.error is not None:
        return
    settings = solved.job.settings

    def spread() -> Uncertainty:
        options = {"sigma": settings.sigma, "rng": settings.seed, "progress": progress}
        return adjfree.uncertainty(solved.result, **options)  # type: ignore[arg-type]

    if is_asked_for(solved):
        try:
            outcome.spread = spread()
        except (Exception, KeyboardInterrupt) as error:
            outcome.error = error
    elif settings.uncertainty == "auto" and _is_regression(solved):
        with suppress(InputError):
            outcome.spread = spread()


def is_asked_for(solved: Solved) -> bool:
    settings = solved.job.settings
    return settings.uncertainty is True or (settings.uncertainty == "auto" and bool(settings.sigma))


def beside(output: Path) -> Path:
    """The file for the standard errors of the x in `output`."""
    ending = ".tif" if output.suffix.lower() in _PICTURES else output.suffix
    return output.with_suffix(f".std{ending}")


def metrics(spread: Uncertainty) -> dict[str, float]:
    std = np.ravel(spread.std)
    known = std[np.isfinite(std)]
    figures = {"sigma": spread.sigma, "undetermined": float(std.size - known.size)}
    if known.size:
        figures |= {"median_std": float(np.median(known)), "largest_std": float(known.max())}
    return figures


def report(solved: Solved, spread: Uncertainty) -> list[str]:
    """The lines for the terminal."""
    figures, x, names = metrics(spread), solved.result.x.ravel(), solved.instance.names
    sizes = [f"{name} {figures[key]:.3g}" for key, name in _SHOWN.items() if key in figures]
    lines = [f"{', '.join(sizes)}. {spread.message}"]
    if 0 < len(names) <= _MOST_LISTED:
        values = map(with_error, x.tolist(), np.ravel(spread.std).tolist())
        lines += aligned(list(zip(map(_printable, names), values, strict=True))).splitlines()
    return lines


def _is_regression(solved: Solved) -> bool:
    """A few named unknowns and nothing that needs samples, so the errors take no time."""
    settings = solved.job.settings
    is_plain = (
        settings.bounds is None and settings.loss == "linear" and solved.result.strength is None
    )
    return is_plain and 0 < len(solved.instance.names) <= _MOST_LISTED


def _printable(name: str) -> str:
    """A file's text must not steer the terminal."""
    return name if name.isprintable() else repr(name)
