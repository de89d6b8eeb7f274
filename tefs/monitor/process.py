"""The process of a run, so that a run which was killed can be told from one that is still going."""

import socket
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import psutil

from tefs.clock import now, stamp


@dataclass(frozen=True)
class Process:
    host: str
    namespace: str
    """Containers can share a host's name, and yet not see each other's processes."""
    pid: int
    born: int
    """In seconds after the machine's start. The system uses a pid again, but not at that moment."""
    started: str = field(compare=False)
    """When its run began."""

    @classmethod
    def this(cls) -> Self:
        own = psutil.Process()
        return cls(socket.gethostname(), _namespace(), own.pid, _born(own), stamp(now()))

    @property
    def is_here(self) -> bool:
        return (self.host, self.namespace) == (socket.gethostname(), _namespace())

    def has_died(self) -> bool:
        """False where that cannot be known, as on another machine."""
        if not self.is_here:
            return False
        try:
            found = psutil.Process(self.pid)
            return found.status() == psutil.STATUS_ZOMBIE or abs(_born(found) - self.born) > 1
        except psutil.Error:
            # Another user's process may be hidden.
            return not psutil.pid_exists(self.pid)


def _namespace() -> str:
    with suppress(OSError):
        return str(Path("/proc/self/ns/pid").readlink())
    return ""


def _born(process: psutil.Process) -> int:
    """Not by the wall clock, which may be set meanwhile."""
    return round(process.create_time() - psutil.boot_time())
