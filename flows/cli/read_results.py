"""Commands that read the store. None imports Prefect."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flows.cli import show
from flows.cli.flags import AsJson, StudyFile, switch
from flows.terminal import tell
from tefs.config.study import Study
from tefs.errors import InputError, listing, suggestion

if TYPE_CHECKING:
    from tefs.store import Store

NEEDS_A_LOOK = 1
_RESULTS_LISTED = 100


def history(
    file: StudyFile,
    basin: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Only this basin, with its newest result in full."),
    ] = None,
    limit: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="At most this many results.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the stored results, newest first."""
    with open_store(Study.read(file)) as store:
        newest = next(store.results(basin, limit=1), None) if basin else None
        if basin and not newest and (known := store.snapshot().basins) and basin not in known:
            raise InputError(f"The study has no basin '{basin}'. {suggestion(basin, known)}")
        if as_json:
            show.as_json(result.record for result in store.results(basin, limit=limit))
            return
        results = store.results(basin, limit=limit or _RESULTS_LISTED + 1, rounds=False)
        records = [result.record for result in results]
    if newest:
        show.record(newest.record, with_rounds=True)
    show.history(records[: limit or _RESULTS_LISTED])
    if len(records) > (limit or _RESULTS_LISTED):
        show.line(f"These are the newest {_RESULTS_LISTED}. --limit shows more.")


def status(
    file: StudyFile,
    as_json: AsJson = False,
    prometheus: Annotated[
        bool, switch("--prometheus", "Print metrics, and exit 0 whatever they say.")
    ] = False,
    notify: Annotated[
        bool, switch("--notify", "Send new alerts to the study's receivers.")
    ] = False,
) -> None:
    """Say whether anything needs a look. Exits 1 if there is an alert."""
    from tefs.monitor import metrics, outbox
    from tefs.monitor.watch import Watch
    from tefs.store import Snapshot

    if as_json and prometheus:
        raise InputError("--json and --prometheus are two formats. Give one of them.")
    with Watch(file) as watch:
        if notify and watch.study and not watch.receivers:
            raise InputError(
                f"--notify needs an address: set `webhook` or `notify` under `alerts` in {file}."
            )
        if watch.study and watch.store:
            _point_to_other_names(watch.study, watch.store)
        watch.read_store(forecasts=prometheus)
        for warning in watch.notify() if notify else ():
            tell(f"warning: {warning}")
        logbook = watch.copies.read()
        alerts, snapshot = watch.alerts(logbook), watch.snapshot or Snapshot()
    undelivered = outbox.undelivered(logbook, watch.receivers)
    if prometheus:
        print(metrics.prometheus_text(watch.name(logbook), snapshot, alerts, undelivered), end="")
        return
    if as_json:
        listed = [alert.fields() for alert in alerts]
        show.as_json({"healthy": not alerts, "alerts": listed, "last_run": snapshot.last_finished})
    elif watch.snapshot:
        show.status(alerts, len(snapshot.basins), snapshot.last_finished)
    else:
        show.alert_table(alerts)
    if undelivered and not notify:
        tell(f"warning: Alerts that are not delivered yet: {undelivered}. --notify sends them.")
    if watch.broken:
        raise InputError(" ".join(watch.broken.values()))
    if alerts:
        raise typer.Exit(NEEDS_A_LOOK)


def report(
    file: StudyFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="By default results/STUDY-report.")
    ] = None,
    figures: Annotated[
        Literal["svg", "pdf"] | None,
        typer.Option(help="Also write each basin's figures and a methods paragraph, for a paper."),
    ] = None,
) -> None:
    """Write the results as web pages that need no network."""
    from tefs.monitor.watch import Watch
    from tefs.report import write_for_paper, write_report
    from tefs.report.folder import stem_of

    study = Study.read(file)
    with open_store(study) as store, Watch(file, study) as watch:
        watch.snapshot = snapshot = store.snapshot()
        logbook = watch.copies.read()
        was_broken = logbook.faults.pop("report", None)
        folder = out or Path(os.path.relpath(study.report_folder))
        write_report(study, store, snapshot, watch.alerts(logbook), folder)
        if was_broken and not out:
            with watch.copies.editing() as logbook:
                logbook.faults.pop("report", None)
        show.line(f"Report: {folder / 'index.html'}")
        if not figures:
            return
        for name in snapshot.basins:
            if result := (own_history := store.history(name)).current:
                own = folder / "figures" / stem_of(name)
                write_for_paper(result, own, figures, own_history.hydrograph())
                show.line(f"Figures and methods: {own}")


def export(
    file: StudyFile,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Ends in .csv or .nc.", show_default=False)
    ],
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="results, drivers, forecasts or accepted, of every run; shares, responses, "
            "memory, rounds, predictions, skill, maps, regions, same_step, always, groups or "
            "comparison, of the newest.",
        ),
    ] = "results",
) -> None:
    """Write stored results as CSV or NetCDF."""
    from tefs.export import tables as exports

    show.line(f"Wrote {exports.export(file, out, table)} rows of {table} to {out}")


def open_store(study: Study) -> "Store":
    from tefs.store import Store

    store = Store.for_reading(study)
    _point_to_other_names(study, store)
    return store


def _point_to_other_names(study: Study, store: "Store") -> None:
    if (stored := store.studies()) and study.name not in stored:
        tell(
            f"The store has no run of '{study.name}', only of: {listing(stored)}. "
            "If this study was renamed, set `name` to its old one."
        )
