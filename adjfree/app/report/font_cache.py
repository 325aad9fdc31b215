"""Where matplotlib may write."""

import os
import sys
from pathlib import Path


def keep_font_cache_in(runs_dir: str | Path) -> None:
    """Call this before matplotlib is imported, or it writes to the home folder."""
    if "matplotlib" not in sys.modules:
        cache = Path(runs_dir).expanduser().resolve() / ".matplotlib"
        os.environ.setdefault("MPLCONFIGDIR", str(cache))
