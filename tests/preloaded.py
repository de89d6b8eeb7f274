"""What the process behind `forked` imports before any command is forked from it."""

import os
from importlib import import_module

from flows.serving.server import _QUIET
from flows.serving.startup import loading

os.environ.update(_QUIET)
with loading():
    for module in ("flows.cli.app", "flows.study", "tefs.export.tables", "alembic.command"):
        import_module(module)
