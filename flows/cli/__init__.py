"""The `tefs` command. Nothing is imported here, because each Dask worker loads this module."""


def main() -> None:
    from flows.cli.app import run

    run()
