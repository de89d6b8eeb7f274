"""What the process behind `forked` imports before any command is forked from it."""

import os
from importlib import import_module

from flows.serving.server import _QUIET
from flows.serving.startup import loading

_MODULES = (
    "flows.cli.app",
    "flows.cli.show",
    "flows.study",
    "flows.cluster.connect",
    "flows.cluster.dispatch",
    "tefs.export.tables",
    "alembic.command",
)

os.environ.update(_QUIET)
with loading():
    for module in _MODULES:
        import_module(module)
