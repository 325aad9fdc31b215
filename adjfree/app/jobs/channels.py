"""Tells whether x is a colour image, for `channel_axis=auto`."""

from pathlib import Path

from adjfree.app.config.building import Job
from adjfree.checkpoint import archive
from adjfree.penalties.neighbours import DifferencePenalty

_IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff"}
_COLOURS = 3


def channel_axis(job: Job, x_shape: tuple[int, ...], about: list[str]) -> int | None:
    """x is a colour image if it has the shape of one, and b, x0 or the output is an image file.

    Where that changes the penalty, a note is added to `about`.
    """
    if job.settings.channel_axis != "auto":
        return job.settings.channel_axis
    files = getattr(job.problem, "rhs", None), getattr(job.problem, "x0", None), job.settings.output
    has_image = any(Path(str(file)).suffix.lower() in _IMAGE_SUFFIXES for file in files)
    if not (has_image and len(x_shape) > 2 and x_shape[-1] == _COLOURS):
        return None
    if isinstance(job.penalty, DifferencePenalty):
        if _saved_axes(job.settings.checkpoint) == sum(size > 1 for size in x_shape):
            about.append("with differences across the colours, as in the checkpoint")
            return None
        about.append("x is a colour image")
    return -1


def _saved_axes(checkpoint: str | None) -> int | None:
    """Along how many axes the run in this checkpoint takes differences, if there is such a run."""
    if checkpoint is None or not (path := Path(checkpoint).expanduser()).is_file():
        return None
    match archive.read(path):
        case {"identity": {"penalty": [_name, *fingerprints]}}:
            return len(fingerprints)
    return None
