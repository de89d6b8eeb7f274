"""The `tefs` command."""
