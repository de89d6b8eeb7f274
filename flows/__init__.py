"""The Prefect flows, serving, and the command line."""
