"""A matrix of the SuiteSparse Matrix Collection, by name."""

import re
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from platformdirs import user_cache_path

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.io.atomic import atomic_write
from adjfree.problems.base import Instance, Problem
from adjfree.problems.file import FileProblem

_NAME = re.compile(r"(\w[\w.+-]*/)?\w[\w.+-]*", re.ASCII)
_ENDINGS = (".mat", ".mtx", ".mtx.gz", ".tar.gz", ".rb")
_TIMEOUT_SECONDS = 20  # of silence, not for the whole download: a live server answers sooner
_CHUNK_BYTES = 2**20  # so that a large matrix never sits in memory whole


@dataclass(frozen=True)
class SuiteSparse(Problem):
    """A SuiteSparse matrix such as HB/illc1033, downloaded once or taken from `folder`."""

    name: str = "HB/illc1033"
    folder: str | None = None
    base_url: str = "https://sparse.tamu.edu"
    planted: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name) or not ("/" in self.name or self.folder):
            raise InputError(f"name must be group/matrix, such as HB/illc1033, not {self.name!r}")
        if not self.base_url.startswith(("http://", "https://")):
            raise InputError(f"base_url must start with http:// or https://: {self.base_url!r}")
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        path = self._local(Path(self.folder).expanduser()) if self.folder else self._cached()
        return FileProblem(str(path), planted=self.planted, seed=self.seed).build()

    def _local(self, folder: Path) -> Path:
        stem = self.name.rpartition("/")[2]
        for name in (self.name, stem, f"{stem}/{stem}"):  # the last is an unpacked archive
            for ending in _ENDINGS:
                if (path := folder / f"{name}{ending}").is_file():
                    return path
        wanted = ", ".join(stem + ending for ending in _ENDINGS)
        raise InputError(f"the folder {folder} holds none of {wanted}")

    def _cached(self) -> Path:
        path = user_cache_path("adjfree") / "suitesparse" / f"{self.name}.mat"
        if not path.is_file():
            url = f"{self.base_url.rstrip('/')}/mat/{self.name}.mat"
            try:
                _download(url, path)
            except (OSError, HTTPException, ValueError) as error:
                raise InputError(
                    f"cannot download {url}: {error}. Check the name, or fetch the file yourself "
                    f"and put it at {path}, or name its folder with problem.folder=..."
                ) from None
        return path


def _download(url: str, path: Path) -> None:
    """Only a whole MATLAB file enters the cache: no login page, no broken transfer."""
    with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
        chunk = response.read(_CHUNK_BYTES)
        if not chunk.startswith(b"MATLAB"):
            raise ValueError("the answer is not a MATLAB file")
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as stream:
            while chunk:
                stream.write(chunk)
                chunk = response.read(_CHUNK_BYTES)
            if response.length:
                raise ValueError(f"the transfer ended {response.length:,} bytes early")
