"""`tefs compare`: a study's basins side by side."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import show
from flows.cli.flags import StudyFile
from tefs.config.study import Study
from tefs.errors import InputError


def compare(
    file: StudyFile,
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help="The driver whose share is drawn.")
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The attribute: a column of the `gauges` tables."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The figure. Ends in .pdf, .svg or .png.")
    ] = None,
) -> None:
    """Say which driver leads in how many basins, and which basins are unlike similar ones.

    With --driver, --against and --out, draw a driver's share against an attribute instead.
    """
    from tefs.comparing.sample import Sample
    from tefs.comparing.summary import driver_rows
    from tefs.comparing.unusual import unusual
    from tefs.config.gauges import attributes_of
    from tefs.report.comparison import write_share_figure
    from tefs.store import Store

    if any((driver, against, out)) and not all((driver, against, out)):
        raise InputError("A figure needs all of --driver, --against and --out.")
    if out and out.suffix.lower() not in (".pdf", ".svg", ".png"):
        raise InputError(f"{out}: end the name in .pdf, .svg or .png, to say which to write.")
    study = Study.read(file)
    with Store.for_reading(study) as store:
        snapshot = store.snapshot()
        sample = Sample.of(store, snapshot, attributes_of(study, list(snapshot.basins)))
    if not sample.answers:
        raise InputError("No basin has a result yet. Use `tefs run` first.")
    if driver and against and out:
        show.line(f"Wrote {out}. {write_share_figure(sample, driver, against, out)}")
        return
    show.table(driver_rows(sample))
    counts = f"Basins with a result: {len(sample.answers)} of {len(snapshot.basins)}."
    described = sample.numbers.notna().any(axis=1).sum()
    show.line(f"{counts} With attributes: {described}.")
    for basin, sentences in unusual(sample.answers, sample.numbers).items():
        show.line(f"{basin} is unusual: {' '.join(sentences.values())}")
