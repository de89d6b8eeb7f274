"""The Prefect flows, serving, and the command line."""

import tasks  # noqa: F401  (it turns telemetry off, which must come before Prefect's import)
