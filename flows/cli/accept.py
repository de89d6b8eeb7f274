"""The command that declares suspect data to be real."""

from typing import Annotated

import typer

from flows.cli import show
from flows.cli.flags import StudyFile
from tefs.errors import InputError, suggestion
from tefs.study.model import Study


def accept(
    file: StudyFile,
    name: Annotated[str, typer.Argument(metavar="BASIN", show_default=False)],
) -> None:
    """Declare that a basin's suspect data is real. The next run uses it."""
    from tefs.pipeline import checks
    from tefs.pipeline.reading import read_series
    from tefs.results.store import Store
    from tefs.study.basins import find_basins, split_members

    study = Study.read(file)
    basins = {basin.name: basin for basin in split_members(study, find_basins(study))}
    if name not in basins:
        raise InputError(f"The study has no basin '{name}'. {suggestion(name, basins)}")
    with Store.of(study, create=False) as store:
        if name not in store.feeds.verdicts(name):
            raise InputError(f"No run has checked '{name}' yet. `tefs run` does.")
        findings = checks.accept(basins[name], read_series(basins[name]), store)
    for finding in findings:
        show.line(f"Accepted: {finding.message}")
    show.line(
        "The next run uses this data." if findings else f"Nothing in '{name}' is suspect now."
    )
