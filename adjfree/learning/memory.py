"""How much memory a model may take when the user states none."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_SHARE = 4  # the rest is left to the operator, the solver and other programs

# For each version of Linux's control groups: the folder, the limit, the use, and the key of the
# cached files among the statistics. Those count as used, but give way on demand.
_VERSION_2 = "", "memory.max", "memory.current", "inactive_file"
_VERSION_1 = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"


def model_memory(root: Path = Path("/")) -> int:
    """A quarter of the free memory, within the limit of a container or a batch job."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_room_in_groups(root)]) // _SHARE


def _room_in_groups(root: Path) -> Iterator[int]:
    """What is left under the limit of this process's control group, and of each one above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, used, cached = _VERSION_1 if controllers else _VERSION_2
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            with suppress(OSError, ValueError):  # a level may be hidden, or its limit be "max"
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                yield max(room + _statistic(folder, cached), 0)


def _statistic(folder: Path, key: str) -> int:
    with suppress(OSError, ValueError):
        words = (folder / "memory.stat").read_text().split()
        return int(words[words.index(key) + 1])
    return 0
