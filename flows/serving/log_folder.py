"""Where a private Prefect server keeps its log.

The log is SQLite with a write-ahead log, which needs shared memory, and so a local disk.

That of `tefs run` is in ~/.cache/tefs-pipeline/prefect, and that of `tefs serve` in
results/prefect. If that is a network file system, it goes to the temporary folder instead.

Prefect's log holds no results, so you can delete it. `tefs run` and `tefs serve` remove runs older
than 90 days from it. If you set `PREFECT_HOME`, or give Prefect a database of your own, they log
there and remove nothing.
"""

import hashlib
import os
import tempfile
from pathlib import Path

from tefs.errors import InputError
from tefs.folders import cache_folder, on_network, own_folder_in


def shared_folder() -> Path:
    """One database for all one-off runs, since a new one takes seconds to set up."""
    return cache_folder() / "prefect"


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
    try:
        own = own_folder_in(temporary)
    except PermissionError as error:
        raise InputError(
            f"{error}, so Prefect's log cannot go there. "
            "Remove it, or set TMPDIR to another local folder."
        ) from None
    return own / hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:12]
