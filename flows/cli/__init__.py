"""The `tefs` command. Nothing is imported here, because each Dask worker loads this module."""

INTERRUPTED = 130


def main() -> None:
    try:
        from flows.cli.app import run
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
    run()
