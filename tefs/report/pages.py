"""An overview, and a page for each basin."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

import jinja2
from markupsafe import Markup, escape

from tefs.clock import now, stamp
from tefs.config.gauges import gauges_of
from tefs.config.study import Study
from tefs.errors import InputError, worded
from tefs.monitor.health import Alert
from tefs.qc.findings import CheckReport
from tefs.report import (
    cell_map,
    comparison,
    driver_figures,
    forecast_tables,
    overview,
    time_figures,
)
from tefs.report.basin_map import basin_map
from tefs.report.folder import page_of, remove_other_pages, write_scripts
from tefs.report.levels import risks
from tefs.store import Snapshot, Store
from tefs.store.record import RECENT_STEPS, StoredResult
from tefs.store.rows import History
from tefs.store.summary import invariance
from tefs.version import __version__
from tefs.wording import drivers, forecasts, formats, methods, tables
from tefs.writing import write_text

# By the kind of alert, in the order in which the overview lists them.
_ALERT_TITLES = {
    "level": "May pass a level",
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
# These tell of the river or of the model. All other kinds mean that data is not getting through.
_NOT_OF_FEEDS = ("level", "revised-data", "skill-drop", "drivers-changed")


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
        content_hash = _content_hash(study, state.result, by_basin[name], state.report)
        if not _is_up_to_date(path, content_hash):
            write_text(path, basin_page(study, name, store.history(name), by_basin[name]))
    remove_other_pages(folder, snapshot.basins)
    gauges, fault = {}, None
    try:
        gauges = gauges_of(study, list(snapshot.basins))
    except InputError as error:
        fault = error
    basins = overview.basin_rows(snapshot, by_basin, gauges, study.alerts.level_chance)
    write_text(folder / "scripts/basins.js", _neighbours_script(basins))
    tallies = overview.driver_tallies(basins)
    records = [basin.record for basin in basins if basin.record]
    page = _page(
        "overview",
        study,
        last_run=snapshot.last_finished,
        written=stamp(now()),
        alerts=alerts,
        basins=basins,
        records=records,
        with_levels=sum(basin.has_levels for basin in basins),
        watched=overview.by_urgency(basins),
        tallies=tallies,
        leaders=overview.leaders(tallies),
        basin_map=basin_map(basins),
        map_fault=fault,
        differences=drivers.differing_effects(invariance(records)),
        comparison=comparison.section(store, snapshot),
    )
    write_text(folder / "index.html", page)
    if fault:
        raise fault


def basin_page(study: Study, name: str, history: History, alerts: list[Alert]) -> str:
    """A basin's page. If drawing fails, the page shows the error and the run goes on."""
    head = {"name": name, "alerts": alerts}
    try:
        record = history.current.record if history.current else None
        return _page(
            "basin",
            study,
            **head,
            content_hash=_content_hash(study, history.current, alerts, history.report),
            result=history.current,
            risks=risks(record, study.alerts.level_chance),
            is_old=overview.is_old(record, alerts, history.report),
            hydrograph=history.hydrograph(),
            runs=time_figures.comparable(history.records()),
        )
    except Exception as error:
        return _page("basin", study, **head, result=None, fault=worded(error))


def _neighbours_script(basins: Sequence[overview.BasinRow]) -> str:
    """What static/neighbours.js adds to the basins' pages."""
    sides: dict[str, dict[str, list[str]]] = defaultdict(lambda: {"Above": [], "Below": []})
    for above, below in overview.reaches(basins):
        sides[below]["Above"].append(page_of(above))
        sides[above]["Below"].append(page_of(below))
    entries = {}
    for basin in (own for own in basins if own.gauge_name or own.name in sides):
        states = [basin.risks[0].summary] if basin.may_pass and not basin.is_old else []
        states += [_ALERT_TITLES[own.kind] for own in basin.alerts if own.kind not in _NOT_OF_FEEDS]
        entry = {
            "name": basin.name,
            "gauge": basin.gauge_name,
            "state": ". ".join(dict.fromkeys(states)),
        }
        entries[page_of(basin.name)] = entry | {"neighbours": sides.get(basin.name, {})}
    return f"const BASINS = {json.dumps(entries)};\n"


def _content_hash(
    study: Study, result: StoredResult | None, alerts: list[Alert], report: CheckReport
) -> str:
    """A hash of what a page shows. The page carries it, so an unchanged one is not drawn again."""
    shown = result and (result.fingerprint, result.record.run, result.record.time_stored)
    of_study = study.name, study.path.name, study.alerts.level_chance
    seen = result and (result.changes.fingerprint, overview.is_old(result.record, alerts, report))
    parts = of_study, shown, seen, alerts, __version__
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _is_up_to_date(path: Path, content_hash: str) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return content_hash.encode() in file.read(200)
    return False


def _page(template: str, study: Study, **context: Any) -> str:
    context |= {"study": study.name, "command": study.command}
    context["alert_chance"] = study.alerts.level_chance
    return _environment().get_template(f"{template}.html").render(context)


def _with_code(message: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(message))))


def _dated(text: object) -> Markup:
    """A date is kept on one line."""
    return Markup(re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", str(escape(text))))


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
        forecast_tables=forecast_tables,
        time_figures=time_figures,
        methods=methods,
        drivers=drivers,
        forecasts=forecasts,
        formats=formats,
        tables=tables,
        alert_titles=_ALERT_TITLES,
        not_of_feeds=_NOT_OF_FEEDS,
        page_of=page_of,
        recent_steps=RECENT_STEPS,
        version=__version__,
    )
    environment.filters.update(
        alert_title=_ALERT_TITLES.__getitem__,
        dated=_dated,
        median=median,
        moment=formats.moment,
        percent=formats.percent,
        scored=forecasts.scored,
        with_code=_with_code,
        arrow_meaning=drivers.arrow_meaning,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
