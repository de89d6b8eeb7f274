"""What the process behind `forked` imports before any command is forked from it."""

import os
from importlib import import_module

from flows.server import _QUIET
from flows.startup import loading

os.environ.update(_QUIET)
with loading():
    for module in ("flows.cli.app", "flows.study", "tefs.results.export", "alembic.command"):
        import_module(module)
