"""The paths that users give."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """`path` with ~ as the home folder.

    Unlike `Path.expanduser`, it takes a name like ~draft.csv, which is no user's, as it stands.
    """
    return Path(os.path.expanduser(path))  # noqa: PTH111
