"""The released code, taken from git history."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT = "e21d5de"
HERE = Path(__file__).parent
ROOT = HERE.parents[1]


def unpack(folder):
    """Put the release's package into `folder`; False if the history is not at hand."""
    try:
        archive = subprocess.run(
            ["git", "archive", COMMIT, "adjfree", "conf"], cwd=ROOT, capture_output=True, check=True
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
