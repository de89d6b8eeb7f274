"""Commands that look after the store: accept, backup and check. None imports Prefect."""

from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import show
from flows.cli.flags import StudyFile
from tefs.config.study import Study
from tefs.errors import InputError, listing, suggestion

if TYPE_CHECKING:
    from tefs.store import Store


def accept(
    file: StudyFile,
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[BASIN]",
            help="Without one: all basins that are gone, a lost store, and a name that was left.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Declare that a basin's suspect data is real, or that what is gone may stay gone."""
    from tefs.store import Store

    with Store.of(Study.read(file), create=False) as store:
        lines = _accept_losses(store) if name is None else _accept_basin(store, name)
    for line in lines:
        show.line(line)


def _accept_basin(store: "Store", name: str) -> list[str]:
    from tefs.config.basins import find_basins, split_members
    from tefs.pipeline import checks
    from tefs.store.owner import require_own

    study = store.study
    require_own(study, store)
    if store.accept_gone(checks.user(), name):
        return [f"Accepted: '{name}' has left the study. Its results are kept."]
    basins = {basin.name: basin for basin in split_members(study, find_basins(study))}
    if name not in basins:
        known = [*basins, *store.snapshot().gone]
        raise InputError(f"The study has no basin '{name}'. {suggestion(name, known)}")
    if name not in store.check_reports():
        raise InputError(f"No run has checked '{name}' yet. `tefs run` does.")
    findings = checks.accept(basins[name], store)
    return [
        *(f"Accepted: {finding.message}" for finding in findings),
        "The next run uses this data." if findings else f"Nothing in '{name}' is suspect now.",
    ]


def _accept_losses(store: "Store") -> list[str]:
    from tefs.monitor.watch import Watch
    from tefs.pipeline import checks
    from tefs.store.owner import take_over

    study, lines = store.study, []
    if owner := take_over(store):
        lines.append(f"Accepted: this study takes over the name '{study.name}' from {owner}.")
    with Watch(study.path, study) as watch:
        if is_lost := watch.loss(watch.copies.read()):
            lines.append(f"Accepted: the results that the store {store.label} has lost.")
        if is_lost or owner:
            with watch.copies.editing() as logbook:
                logbook.extents.pop(watch.store_key, None)
                logbook.faults.pop("store", None)
    if gone := store.accept_gone(checks.user()):
        lines.append(f"Accepted: these basins have left the study: {listing(gone)}.")
    lines = lines or ["Nothing is gone, so nothing was accepted."]
    reports = store.check_reports()
    if suspect := sorted(name for name in store.watched() & set(reports) if reports[name].alerts):
        lines.append(f"Suspect data is accepted for one basin at a time: {listing(suspect)}.")
    return lines
