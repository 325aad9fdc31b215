"""Identifies a job's process, so that a later command can tell whether it is certainly gone."""

import dataclasses
import hashlib
import json
import os
import socket
import sys
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

# Two readings of one process's start differ by up to a second, as the boot time is rounded.
_START_TOLERANCE = 2.0


@dataclass(frozen=True)
class ProcessIdentity:
    """A process id with all that is needed to interpret it. What a system does not tell is "".

    An id means something only within one `boot` of a machine, and in one `namespace`, of which
    each container has its own. Ids are reused, so `started` tells the process from its successors.
    `seen` is a time at which it was alive.
    """

    machine: str
    boot: str
    namespace: str
    pid: int
    started: float
    seen: float

    @classmethod
    def current(cls) -> Self:
        namespace = ""
        with suppress(OSError):
            namespace = str(Path("/proc/self/ns/pid").readlink())
        boot, pid = _read("/proc/sys/kernel/random/boot_id"), os.getpid()
        return cls(_machine(), boot, namespace, pid, _start_of(psutil.Process(pid)), time.time())

    def as_text(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    def has_ended(self) -> bool:
        """False wherever there is doubt, as for a process on another machine."""
        here = self.current()
        is_same_machine = bool(self.machine) and self.machine == here.machine
        if self.boot != here.boot:
            # Clones of a machine share its identity, but one that was up already is not this one.
            is_known = bool(self.boot and here.boot)
            return is_known and is_same_machine and self.seen < psutil.boot_time()
        if self.namespace != here.namespace or not (self.boot or is_same_machine):
            return False
        try:
            process = psutil.Process(self.pid)
            is_successor = abs(_start_of(process) - self.started) > _START_TOLERANCE
            return is_successor or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return not _is_hidden(self.pid)


def own_identity() -> str:
    """The text that `is_gone` reads; empty if the system does not describe its processes."""
    try:
        return ProcessIdentity.current().as_text()
    except (OSError, psutil.Error):
        return ""


def is_gone(identity: str) -> bool:
    try:
        return ProcessIdentity(**json.loads(identity)).has_ended()
    except (OSError, psutil.Error, ValueError, TypeError, OverflowError):
        return False


def _machine() -> str:
    """A digest, because the machine's id is not meant to be published."""
    unique = _read("/etc/machine-id") if sys.platform == "linux" else str(uuid.getnode())
    return unique and hashlib.sha256(f"{socket.gethostname()} {unique}".encode()).hexdigest()[:32]


def _start_of(process: psutil.Process) -> float:
    """On Linux it counts from the boot, since the absolute time moves when the clock is set."""
    origin = psutil.boot_time() if sys.platform == "linux" else 0
    return float(round(process.create_time() - origin, 2))


def _is_hidden(pid: int) -> bool:
    """Some systems list only a user's own processes, but still refuse a signal to the others."""
    if os.name != "posix":
        return False
    try:
        os.kill(pid, 0)  # 0 is no signal; it only asks
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def _read(path: str) -> str:
    try:
        return Path(path).read_text("ascii", "replace").strip()
    except OSError:
        return ""
