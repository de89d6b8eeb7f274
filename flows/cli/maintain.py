"""Commands that look after the store: accept, backup and check. None imports Prefect."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import show
from flows.cli.flags import StudyFile
from flows.terminal import tell
from tefs.config.study import Study
from tefs.errors import InputError, StoreError, listing, suggestion

if TYPE_CHECKING:
    from tefs.store import Store

DAMAGED = 1


def backup(
    file: StudyFile,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The SQLite file to write.", show_default=False)
    ],
) -> None:
    """Save a verified copy of the whole store. It is safe during a run."""
    from tefs.config.basins import find_basins
    from tefs.monitor.watch import Watch
    from tefs.store import Store
    from tefs.store.backup import back_up

    study, own = Study.read(file), [file]
    with suppress(InputError):
        own += [path for basin in find_basins(study) for path in basin.paths]
    if out.resolve() in {path.resolve() for path in own}:
        raise InputError(f"{out} is one of the study's own files. Write the backup elsewhere.")
    with Store.of(study, create=False) as store, Watch(file, study) as watch:
        loss = watch.loss(watch.copies.read())
        if loss and out.exists():
            raise StoreError(f"{out} was not replaced, since it may hold more. {loss}")
        for warning in filter(None, [loss, back_up(store, out)]):
            tell(f"warning: {warning}")
        show.line(f"Saved the store {store.label} as {out}")


def check(file: StudyFile) -> None:
    """Read all of the study's rows in the store. Exits 1 if anything is damaged or lost."""
    from tefs.monitor.logbook import Copies
    from tefs.monitor.watch import Watch
    from tefs.store import Store
    from tefs.store.damage import described
    from tefs.store.database import DamagedStoreError
    from tefs.store.owner import require_own

    study = Study.read(file)
    with Watch(file, study) as watch:
        logbook = watch.copies.read()
        try:
            with Store.of(study, create=False) as store:
                if warning := store.network_warning():
                    tell(f"warning: {warning}")
                require_own(study, store)
                store.check()
                faults = [*filter(None, [watch.loss(logbook), store.damage()])]
                written_off = store.written_off() & set(store.unreadable)
        except DamagedStoreError as error:
            # In the file only, since nothing may be written into this store.
            with Copies(file, None).editing() as copy:
                vars(copy).update(vars(logbook) if logbook.version > copy.version else {})
                copy.faults["store"] = str(error)
            show.line(str(error))
            raise typer.Exit(DAMAGED) from None
        if f"{store.label} is damaged" in logbook.faults.get("store", ""):
            with watch.copies.editing() as logbook:
                logbook.faults.pop("store", None)
    for fault in faults:
        show.line(fault)
    if faults:
        raise typer.Exit(DAMAGED)
    if not watch.extent.first_run:
        raise StoreError(f"The store {store.label} has no run of '{study.name}' to check.")
    show.line(f"The store {store.label} is sound. Results of this study: {watch.extent.results}.")
    if written_off:
        show.line(f"Written off by `tefs run --force`: {described(written_off)}.")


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
    basins = {
        basin.name: basin for basin in split_members(study, find_basins(study), store.watched())
    }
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
