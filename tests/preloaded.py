"""What the process behind `forked` imports before any command is forked from it."""

import os
from importlib import import_module

from flows.serving.server import _QUIET
from flows.serving.startup import loading

_MODULES = (
    "flows.cli.app",
    "flows.study",
    "flows.cluster.connect",
    "flows.cluster.dispatch",
    "tefs.export.tables",
    "alembic.command",
    # These are otherwise imported in the middle of each run.
    "dask.array",
    "fastapi.encoders",
    "lightgbm",
    "prefect.flow_engine",
    "prefect.task_engine",
)

os.environ.update(_QUIET)
with loading():
    for module in _MODULES:
        import_module(module)
