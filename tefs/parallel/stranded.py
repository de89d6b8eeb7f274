"""A fix for stuck tasks. The Dask scheduler imports this module, so it imports nothing heavy."""

from typing import Any


def restart_stranded(dask_scheduler: Any) -> None:
    """A task that found no worker at all is only ever offered to the one it prefers, although it
    allows others. Once that one is gone, Dask would leave it waiting for good."""
    keys = [task.key for task in dask_scheduler.unrunnable if task.loose_restrictions]
    dask_scheduler.transitions(dict.fromkeys(keys, "processing"), "tefs-restart-stranded")
