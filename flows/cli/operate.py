"""Commands that write to the store: run, demo and serve."""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import INTERRUPTED, show
from flows.cli.flags import AsJson, Scheduler, StudyFile, Workers, one_cluster, switch
from flows.serving.startup import loading
from flows.serving.user_settings import SERVER_PASSWORD
from flows.terminal import breaking_silence, tell
from tefs.config.study import Study
from tefs.errors import InputError, StoreError, worded
from tefs.json_form import Json, from_json

BASIN_FAILED = 1


def run(
    file: StudyFile,
    scheduler: Scheduler = None,
    workers: Workers = None,
    force: Annotated[bool, switch("--force", "Compute unchanged basins too.")] = False,
    as_json: AsJson = False,
) -> None:
    """Select and score every basin that has changed, and store the results."""
    _finish(*_run(file, scheduler, workers, force), as_json)


def demo(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path("tefs-demo"),
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Run four simulated rivers: their drivers, a flood foreseen, and a fault that is caught."""
    from tefs.scaffold.demo import TRUE_DRIVERS, write_demo

    _finish(*_run(write_demo(folder), None, workers, force=False), as_json, TRUE_DRIVERS)


def serve(
    file: StudyFile,
    scheduler: Scheduler = None,
    workers: Workers = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="For Prefect's UI, if it is free.")
    ] = 4200,
) -> None:
    """Run a study on its schedule, until stopped."""
    one_cluster(scheduler, workers)
    with _posting(file, "study"):
        study = Study.read(file)
        if study.schedule is None:
            raise InputError(
                f'{file} has no schedule. Add one as cron, such as: schedule: "0 6 * * *"'
            )
    with _posting(study.path, "run"):
        _check(study)
        lock = _serving_lock(study)
    # No alert, since the study is served.
    if lock is None:
        raise InputError(f"{file} is being served already. Stop that process first.")
    with _posting(study.path, "run"):
        _remember(study)
        _serve(study, scheduler, workers, port)


@contextmanager
def _posting(file: Path, part: Literal["study", "run"]) -> Iterator[None]:
    """Under systemd, nobody reads the error."""
    from tefs.monitor.watched_run import WatchedRun

    try:
        yield
    except Exception as error:
        WatchedRun(file, tell).fail(
            "store" if isinstance(error, StoreError) else part, worded(error)
        )
        raise


def _remember(study: Study) -> None:
    """Its addresses and its name, so that a run whose study file is lost can still post."""
    from tefs.config.addresses import SERVED_STUDY, Addresses
    from tefs.monitor.watch import Watch

    os.environ[SERVED_STUDY] = Addresses.of(study).as_text()
    with Watch(study.path, study) as watch, watch.copies.editing() as logbook:
        logbook.study = study.name


def _serving_lock(study: Study) -> object | None:
    """Held for as long as it is kept. None if another process has it."""
    import locket

    try:
        study.results_folder.mkdir(exist_ok=True)
        lock = locket.lock_file(study.results_folder / f".{study.path.name}.serving", timeout=0)
        lock.acquire()
    except locket.LockError:
        return None
    except OSError as error:
        raise InputError(f"Cannot write in {study.results_folder}: {error.strerror}.") from None
    return lock


def _serve(study: Study, scheduler: str | None, workers: int | None, port: int) -> None:
    from flows.serving.guard import guarding
    from flows.serving.server import prefect_api

    tell("Starting Prefect")
    with prefect_api(study.results_folder / "prefect", ui_port=port) as api:
        from flows.serving.schedule import serve as serve_study

        api.wait()
        if api.open_to_all:
            tell(
                "warning: The Prefect server has no password, so any user of this machine can run "
                f"code as you through it. Set {SERVER_PASSWORD} to user:password."
            )
        if api.private:
            print(f"Prefect UI: {os.environ['PREFECT_API_URL'].removesuffix('/api')}", flush=True)
        with guarding(api, study.path):
            serve_study(study, scheduler, workers)


def _check(study: Study) -> None:
    """The mistakes that need no server to be found."""
    from tefs.config.basins import find_basins
    from tefs.store import Store
    from tefs.store.owner import require_own

    find_basins(study)
    with Store.of(study, create=False) as store:
        require_own(study, store)
        if warning := store.network_warning():
            tell(f"warning: {warning}")
    for other in study.namesakes():
        tell(
            f"warning: {other.name} is also named '{study.name}', so the two share one history. "
            "Give each study its own `name`."
        )


def _run(file: Path, scheduler: str | None, workers: int | None, force: bool) -> tuple[Study, Json]:
    from flows.serving.guard import NOT_FINISHED, exit_now
    from flows.time_limit import TimeLimitError, limiting_command
    from flows.watchdog import EXIT_NOW
    from tefs.monitor.watched_run import WatchedRun

    one_cluster(scheduler, workers)
    signal.signal(EXIT_NOW, lambda *_: exit_now(NOT_FINISHED))
    with limiting_command(file) as limit:
        try:
            # The flow is watched too. This is for what goes wrong before it starts.
            with WatchedRun(file, tell).going() as study:
                limit.set(study.timeout)
                _check(study)
                tell("Starting Prefect")
                return study, _run_flow(study, scheduler, workers, force)
        except KeyboardInterrupt:
            tell("Interrupted. Finished basins are stored, and the next run does the rest.")
            exit_now(INTERRUPTED)
        except TimeLimitError as error:
            tell(f"error: {error}")
            exit_now(NOT_FINISHED, with_children=True)


def _run_flow(study: Study, scheduler: str | None, workers: int | None, force: bool) -> Json:
    from flows.serving.guard import guarding
    from flows.serving.server import prefect_api

    with ExitStack() as servers:
        with breaking_silence("Starting"):
            api = servers.enter_context(prefect_api())
            # A wrong address is told at once. Our own workers start only if a basin needs them.
            if scheduler:
                from flows.cluster.connect import dask_pool

                servers.enter_context(dask_pool(scheduler, None)).warm_up()
            with loading():
                from flows.study import BasinsFailedError, study_flow

            api.wait()
        try:
            with guarding(api, study.path):
                return study_flow(str(study.path), scheduler, workers, force, records=False)
        except BasinsFailedError as failed:
            return failed.document


def _finish(
    study: Study, document: Json, as_json: bool, truth: dict[str, list[str]] | None = None
) -> None:
    from tefs.clock import now
    from tefs.monitor.health import alerts_of
    from tefs.monitor.logbook import Copies
    from tefs.store import Store
    from tefs.store.summary import RunOutcomes

    outcomes, page = from_json(RunOutcomes, document), study.report_folder / "index.html"
    with Store.of(study, create=False) as store:
        newest = {result.record.basin: result for result in store.briefs()}
        summary = outcomes.summary(newest)
        if as_json:
            whole = vars(summary) | {"basins": outcomes.whole_records(store, newest)}
            show.as_json(whole | ({"true": truth} if truth else {}))
        else:
            reports = store.check_reports()
            suspect = {name for name in outcomes.states if name in reports and reports[name].alerts}
            show.run(summary, suspect, truth)
            if truth:
                show.next_forecasts(
                    newest[name].record for name in outcomes.states if name in newest
                )
                show.alert_table(alerts_of(study, store.snapshot(), now()))
            else:
                show.new_warnings(summary)
                if suspect:
                    show.line("Some data is suspect. `tefs status` says which, and what to do.")
            if "report" not in Copies(study.path, store).read().faults:
                show.line(f"Report: {os.path.relpath(page)}")
    for failed in summary.failures:
        tell(f"error: {failed.basin}: {failed.error}")
    if summary.failures:
        raise typer.Exit(BASIN_FAILED)
