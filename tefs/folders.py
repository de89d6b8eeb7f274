"""Which folders are safe to keep a database, or a user's own files, in."""

import os
import stat
from contextlib import suppress
from pathlib import Path

import psutil

_NETWORK_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "9p", "sshfs"),
    *("lustre", "gpfs", "beegfs", "ceph", "glusterfs", "panfs", "wekafs"),
}


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tefs-pipeline"


def on_network(folder: Path) -> bool:
    place = folder.resolve()
    # Of two mounts at one point, the later hides the earlier.
    systems = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    system = next((systems[point] for point in (place, *place.parents) if point in systems), "")
    return system.removeprefix("fuse.") in _NETWORK_SYSTEMS


def own_folder_in(shared: Path) -> Path:
    """This user's folder in one that everybody can write in, such as /tmp."""
    own = shared / f"tefs-pipeline-{os.getuid()}"
    with suppress(FileExistsError):
        own.mkdir(mode=0o700)
    # Anyone could have made it first.
    found = own.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{own} is not a folder of yours alone")
    return own
