"""Where a private Prefect server keeps its log.

The log is SQLite with a write-ahead log, which needs shared memory, and so a local disk.
"""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from tefs.errors import InputError

_NETWORK_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "9p", "sshfs"),
    *("lustre", "gpfs", "beegfs", "ceph", "glusterfs", "panfs", "wekafs"),
}


def shared_folder() -> Path:
    """One database for all one-off runs, since a new one takes seconds to set up."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "tefs-pipeline" / "prefect"


def on_network(folder: Path) -> bool:
    place = folder.resolve()
    # Of two mounts at one point, the later hides the earlier.
    systems = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    system = next((systems[point] for point in (place, *place.parents) if point in systems), "")
    return system.removeprefix("fuse.") in _NETWORK_SYSTEMS


def on_local_disk(folder: Path) -> Path:
    """The folder itself, or else one that stands for it among this machine's temporary files."""
    if not on_network(folder):
        return folder
    temporary = Path(tempfile.gettempdir())
    if on_network(temporary):
        raise InputError(
            f"Prefect's database needs a local disk, and both {folder} and {temporary} are on "
            "network file systems. Set TMPDIR to a local folder."
        )
    own = temporary / f"tefs-pipeline-{os.getuid()}"
    with suppress(FileExistsError):
        own.mkdir(mode=0o700)
    # Anyone could have made it first.
    found = own.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise InputError(
            f"{own} is not a folder of yours alone, so Prefect's log cannot go there. "
            "Remove it, or set TMPDIR to another local folder."
        )
    return own / hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:12]
