"""The commands, in the order of a user's work. Each imports what it needs when it is called."""

import logging
import sys
from typing import Annotated

import typer

from flows.cli import compare, explore, forecast, maintain, network, operate, read_results
from flows.cli.flags import PlainCommand, PlainGroup, switch
from flows.terminal import forgive_lost_output, tell
from tefs.errors import ClusterError, InputError, StoreError
from tefs.version import __version__

BAD_INPUT, READER_LEFT = 2, 1
# Their work is in the store, so their exit status does not depend on their output.
_RUNNING = {"run", "demo", "serve"}

app = typer.Typer(
    cls=PlainGroup,
    help="Find which few series drive a basin's target, by transfer-entropy feature selection. "
    "Try `tefs demo` first.",
    no_args_is_help=True,
    add_completion=False,
    # Typer's tracebacks can show local variables, a password among them.
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for panel, commands in {
    "Look at files": (explore.inspect, explore.select, network.network, explore.init),
    "Run a study": (operate.demo, operate.run, operate.serve),
    "Read its results": (
        read_results.history,
        read_results.status,
        read_results.report,
        compare.compare,
        read_results.export,
    ),
    "Forecast": (forecast.predict, forecast.hindcast),
    "Look after it": (maintain.accept, maintain.backup, maintain.check),
}.items():
    for command in commands:
        app.command(cls=PlainCommand, rich_help_panel=panel)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tefs-pipeline {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, switch("--version", "Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"warning: {record.getMessage()}")


def run() -> None:
    store_log = logging.getLogger("tefs.store")
    store_log.handlers, store_log.propagate = [_Warnings()], False
    output_loss = forgive_lost_output()
    try:
        app(prog_name="tefs")
    except (InputError, StoreError, ClusterError) as error:
        tell(f"error: {error}")
        raise SystemExit(BAD_INPUT) from None
    except SystemExit as ending:
        loss = output_loss()
        is_pipe, is_run = isinstance(loss, BrokenPipeError), _RUNNING.intersection(sys.argv[1:2])
        if loss and not is_pipe:
            tell(f"{'warning' if is_run else 'error'}: Cannot write the output: {loss.strerror}.")
        if loss and not is_run:
            raise SystemExit((ending.code or READER_LEFT) if is_pipe else BAD_INPUT) from None
        raise
