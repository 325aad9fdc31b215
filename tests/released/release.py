"""The releases: their code, taken from git history, and what was pinned of each."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

FIRST, SECOND = COMMITS = "e21d5de", "040dc2a"
HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PINS = HERE / "pins"
OUTSIDE = HERE / "outside"  # a package of plugins, as pip leaves it in site-packages


def pinned(commit, name):
    """One of the tables that `record.py` wrote with the code of that release."""
    return json.loads((PINS / commit / f"{name}.json").read_text())


def copy_checkpoint(source, folder):
    """A copy to resume from, with its learning journal if it has one."""
    for path in source.parent.glob(f"{source.name}*"):
        shutil.copy(path, folder)
    return Path(folder, source.name)


def unpack(commit, folder):
    """Put the release's package into `folder`; False if the history is not at hand."""
    try:
        archive = subprocess.run(
            ["git", "archive", commit, "adjfree", "conf"], cwd=ROOT, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return True


def python(release, *arguments, cwd):
    """Run Python so that `adjfree` is the one unpacked in the folder `release`."""
    path = os.pathsep.join([str(release), str(ROOT)])
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
