"""Transfer-entropy feature selection: which few series drive a target?

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line and the Dask workers start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tefs.version import __version__ as __version__

if TYPE_CHECKING:
    from tefs.api import select, transfer_entropy
    from tefs.bounds import finite_sample_bound
    from tefs.errors import ClusterError, InputError, StoreError
    from tefs.export.tables import history
    from tefs.forecaster import Forecaster
    from tefs.networks.api import network
    from tefs.networks.graph import Link, Network
    from tefs.reading import read
    from tefs.selection.result import Bound, Driver, Selection
    from tefs.selection.steps import Step
    from tefs.selector import TEFSSelector
    from tefs.systems import System, simulate

__all__ = [
    "Bound",
    "ClusterError",
    "Driver",
    "Forecaster",
    "InputError",
    "Link",
    "Network",
    "Selection",
    "Step",
    "StoreError",
    "System",
    "TEFSSelector",
    "finite_sample_bound",
    "history",
    "network",
    "read",
    "select",
    "simulate",
    "transfer_entropy",
]

_HOMES = {
    "api": ("select", "transfer_entropy"),
    "bounds": ("finite_sample_bound",),
    "errors": ("ClusterError", "InputError", "StoreError"),
    "forecaster": ("Forecaster",),
    "export.tables": ("history",),
    "networks.api": ("network",),
    "networks.graph": ("Link", "Network"),
    "reading": ("read",),
    "selection.result": ("Bound", "Driver", "Selection"),
    "selection.steps": ("Step",),
    "selector": ("TEFSSelector",),
    "systems": ("System", "simulate"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tefs.{module}"), name)
    raise AttributeError(f"module 'tefs' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
