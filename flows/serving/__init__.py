"""Prefect's server, and runs on a schedule."""
