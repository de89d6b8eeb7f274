"""An overview, and a page for each basin."""

import hashlib
import re
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from tefs.clock import now, stamp
from tefs.config.gauges import gauges_of
from tefs.config.study import Study
from tefs.errors import InputError, worded
from tefs.monitor.health import Alert
from tefs.report import cell_map, driver_figures, overview, time_figures
from tefs.report.folder import page_of, write_scripts
from tefs.store import Snapshot, Store
from tefs.store.record import RECENT_STEPS, StoredResult
from tefs.store.rows import History
from tefs.store.summary import invariance
from tefs.version import __version__
from tefs.wording import drivers, forecasts, formats, methods, tables
from tefs.writing import write_text

# By the kind of alert, in the order in which the overview lists them.
_ALERT_TITLES = {
    "broken": "Something is broken",
    "failed": "The run failed",
    "download-failed": "A download failed",
    "basin-gone": "A basin is gone",
    "overdue": "A run is overdue",
    "suspect-data": "Suspect data",
    "stale-data": "No new data",
    "missing-data": "Missing data",
    "revised-data": "Revised data",
    "skill-drop": "Forecasts got worse",
    "drivers-changed": "Drivers changed",
}


def write_report(
    study: Study, store: Store, snapshot: Snapshot, alerts: list[Alert], folder: Path
) -> None:
    """Write every page. An error in the table of gauges is raised last: only the map needs it."""
    write_scripts(folder)
    by_basin = defaultdict(list)
    for alert in alerts:
        by_basin[alert.basin].append(alert)
    for name, state in snapshot.basins.items():
        path = folder / page_of(name)
        if not _is_up_to_date(path, _content_hash(study, state.result, by_basin[name])):
            write_text(path, basin_page(study, name, store.history(name), by_basin[name]))
    gauges, fault = {}, None
    try:
        gauges = gauges_of(study, list(snapshot.basins))
    except InputError as error:
        fault = error
    basins = overview.basin_rows(snapshot, by_basin, gauges)
    records = [basin.record for basin in basins if basin.record]
    page = _page(
        "overview",
        study,
        last_run=snapshot.last_finished,
        written=stamp(now()),
        alerts=alerts,
        basins=basins,
        records=records,
        leaders=overview.leaders(basins),
        basin_map=overview.basin_map(basins),
        map_fault=fault,
        differences=drivers.differing_effects(invariance(records)),
    )
    write_text(folder / "index.html", page)
    if fault:
        raise fault


def basin_page(study: Study, name: str, history: History, alerts: list[Alert]) -> str:
    """A basin's page. If drawing fails, the page shows the error and the run goes on."""
    head = {"name": name, "alerts": alerts}
    try:
        return _page(
            "basin",
            study,
            **head,
            content_hash=_content_hash(study, history.current, alerts),
            result=history.current,
            hydrograph=history.hydrograph(),
            runs=time_figures.comparable(history.records()),
        )
    except Exception as error:
        return _page("basin", study, **head, result=None, fault=worded(error))


def _content_hash(study: Study, result: StoredResult | None, alerts: list[Alert]) -> str:
    """A hash of what a page shows. The page carries it, so an unchanged one is not drawn again."""
    shown = result and (result.fingerprint, result.record.run, result.record.time_stored)
    parts = study.name, shown, result and result.changes.fingerprint, alerts, __version__
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _is_up_to_date(path: Path, content_hash: str) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return content_hash.encode() in file.read(200)
    return False


def _page(template: str, study: Study, **context: Any) -> str:
    return _environment().get_template(f"{template}.html").render(study=study.name, **context)


def _with_code(message: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(message))))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tefs.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        cell_map=cell_map,
        driver_figures=driver_figures,
        time_figures=time_figures,
        methods=methods,
        drivers=drivers,
        forecasts=forecasts,
        formats=formats,
        tables=tables,
        alert_titles=_ALERT_TITLES,
        page_of=page_of,
        recent_steps=RECENT_STEPS,
        version=__version__,
    )
    environment.filters.update(moment=formats.moment, scored=forecasts.scored, with_code=_with_code)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
