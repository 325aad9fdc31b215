"""Builds the optional C extension, and goes on without it if that fails.

`python hatch_build.py` rebuilds it in place, after a change to the C sources.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

ROOT = Path(__file__).parent
SOURCE = "adjfree/kernels/native.c"
BINARY = "adjfree/kernels/_native.abi3.so"


def compile_to(target: Path) -> str | None:
    """Why the extension could not be built, or None if it was."""
    target.unlink(missing_ok=True)  # an old binary must not pass for these sources
    if os.name != "posix":
        return "it needs Linux, macOS or another Unix"
    compiler = os.environ.get("CC") or shutil.which("cc") or sysconfig.get_config_var("CC")
    flags = ["-O3", "-fPIC", "-shared", f"-I{sysconfig.get_path('include')}"]
    if sys.platform == "darwin":
        flags += ["-undefined", "dynamic_lookup"]
    flags += shlex.split(os.environ.get("CFLAGS", ""))
    command = [*shlex.split(compiler), *flags, str(ROOT / SOURCE), "-lm", "-o", str(target)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        return str(error)
    return f"{shlex.join(command)} failed\n{done.stderr}" if done.returncode else None


class ExtensionHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        self._folder = tempfile.TemporaryDirectory()
        editable = version == "editable"
        target = ROOT / BINARY if editable else Path(self._folder.name, Path(BINARY).name)
        if os.environ.get("ADJFREE_COMPILED") == "0":  # asks for a pure wheel
            return
        if reason := compile_to(target):
            self.app.display_warning(f"adjfree will run without its compiled path: {reason}")
        elif not editable:
            # A plain build cannot promise the portability of these two.
            portable = ("manylinux", "musllinux")
            platform = next(tag for tag in platform_tags() if not tag.startswith(portable))
            build_data["force_include"][str(target)] = BINARY
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")

    def finalize(self, version: str, build_data: dict, artifact_path: str) -> None:
        self._folder.cleanup()


if __name__ == "__main__":
    sys.exit(compile_to(ROOT / BINARY))
