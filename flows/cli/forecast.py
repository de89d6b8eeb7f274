"""Commands that forecast, and store nothing. Neither imports Prefect."""

from typing import Annotated

import typer

from flows.cli import show
from flows.cli.flags import AsJson, StudyFile
from flows.cli.read_results import NEEDS_A_LOOK, open_store
from flows.terminal import tell
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.validation import iso_stamp


def predict(
    file: StudyFile,
    as_json: AsJson = False,
    supposed: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUES",
            help="Suppose a series' coming values, from lead 1 on, as in rain=0,80,20.",
        ),
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use only what was known on that date.")
    ] = None,
) -> None:
    """Forecast each basin's leads, from its files and its stored model."""
    from tefs.forecasting.what_if import supposed_from
    from tefs.pipeline.predict import predictions

    study, values = Study.read(file), supposed_from(supposed or [])
    with open_store(study) as store:
        found = predictions(study, store, tell, values, as_of and _date("--as-of", as_of))
    if as_json:
        show.as_json(found)
    else:
        show.predictions(found)
    if any(prediction.error for prediction in found):
        raise typer.Exit(NEEDS_A_LOOK)


def hindcast(
    file: StudyFile,
    first: Annotated[
        str,
        typer.Option("--from", metavar="DATE", help="The first day of issue.", show_default=False),
    ],
    last: Annotated[
        str, typer.Option("--to", metavar="DATE", help="The last day of issue.", show_default=False)
    ],
    basin: Annotated[str | None, typer.Option(metavar="NAME", help="Only this basin.")] = None,
    as_json: AsJson = False,
) -> None:
    """Issue the forecasts of a past period again, each from what was known, and score them."""
    from tefs.pipeline.hindcast import hindcast

    study = Study.read(file)
    with open_store(study) as store:
        found = hindcast(study, store, _date("--from", first), _date("--to", last), basin, tell)
    if as_json:
        show.as_json(found)
    else:
        show.hindcast(found)
    if {own.basin for own in found.forecasts} - {
        own.basin for own in found.forecasts if not own.error
    }:
        raise typer.Exit(NEEDS_A_LOOK)


def _date(flag: str, text: str) -> str:
    try:
        if text.count("-") >= 2 and (stamp := iso_stamp(text)):
            # Midnight, where it is written out, is the start of its day and not the end.
            return stamp + "T00:00:00" * (":" in text and "T" not in stamp)
    except ValueError:
        pass
    raise InputError(f"{flag} is '{text}'. Write year-month-day, such as 2017-08-31.")
