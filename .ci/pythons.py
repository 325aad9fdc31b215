"""Prints one interpreter for each supported version of Python that is installed, oldest first.

It looks on PATH and under pyenv's root. Each line is a version, a space and a path.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

# The compiled path needs CPython with its global lock, and SciPy has no wheels for previews.
QUESTION = """
import sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
import ensurepip, venv
print(*sys.version_info[:3])
"""


def candidates():
    yield Path(sys.executable)
    for folder in os.get_exec_path():
        named = sorted(Path(folder).glob("python3*"))
        yield from (path for path in named if re.fullmatch(r"python3(\.\d+)?", path.name))
    # pyenv's shims on PATH refuse to run the versions that are not selected.
    root = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    yield from sorted(root.glob("versions/*/bin/python3"))


def version_of(interpreter):
    """The empty tuple if it does not run, or cannot make an environment for the tests."""
    try:
        answer = subprocess.run([interpreter, "-c", QUESTION], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return ()
    return tuple(map(int, answer.stdout.split()))


def oldest_supported():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    return tuple(map(int, project["project"]["requires-python"].removeprefix(">=").split(".")))


if __name__ == "__main__":
    found = sorted((version_of(path), path) for path in set(candidates()))
    latest_patches = {version[:2]: (version, path) for version, path in found}
    for version, path in latest_patches.values():
        if version >= oldest_supported():
            print(".".join(map(str, version)), path)
