"""The Prefect flows, serving, and the command line."""

import tasks  # noqa: F401  (it turns telemetry off, which must come before Prefect's import)

LOOPBACK = "127.0.0.1"
"""The only address that servers listen on, unless the user names another."""
