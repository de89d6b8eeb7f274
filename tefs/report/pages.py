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
from tefs.report.basin_map import basin_map
from tefs.report.folder import page_of, write_scripts
from tefs.store import Snapshot, Store
from tefs.store.record import RECENT_STEPS, StoredResult
from tefs.store.rows import History
from tefs.store.summary import invariance
from tefs.version import __version__
from tefs.wording import cells as wording
from tefs.wording import drivers as sentences
from tefs.wording import forecasts as verdicts
from tefs.wording import methods
from tefs.writing import write_text


def write_report(
    study: Study, store: Store, snapshot: Snapshot, alerts: list[Alert], folder: Path
) -> None:
    """A bad table of gauges is raised last, since only the map needs it."""
    write_scripts(folder)
    by_basin = defaultdict(list)
    for alert in alerts:
        by_basin[alert.basin].append(alert)
    for name, state in snapshot.basins.items():
        path = folder / page_of(name)
        if not _shows(path, _edition(study, state.result, by_basin[name])):
            write_text(path, basin_page(study, name, store.past(name), by_basin[name]))
    gauges, fault = {}, None
    try:
        gauges = gauges_of(study, list(snapshot.basins))
    except InputError as error:
        fault = error
    basins = overview.listed(snapshot, by_basin, gauges)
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
        basin_map=basin_map(basins),
        map_fault=fault,
        differences=sentences.differing_effects(invariance(records)),
    )
    write_text(folder / "index.html", page)
    if fault:
        raise fault


def basin_page(study: Study, name: str, past: History, alerts: list[Alert]) -> str:
    """A page that cannot be drawn says so, and costs neither the basin nor the other pages."""
    head = {"name": name, "alerts": alerts}
    try:
        return _page(
            "basin",
            study,
            **head,
            edition=_edition(study, past.current, alerts),
            result=past.current,
            drawn=past.hydrograph(),
            past=time_figures.comparable(past.records()),
        )
    except Exception as error:
        return _page("basin", study, **head, result=None, fault=worded(error))


def _edition(study: Study, result: StoredResult | None, alerts: list[Alert]) -> str:
    """A page carries a hash of what it shows, so that an unchanged one is not drawn again."""
    shown = result and (result.fingerprint, result.record.run, result.record.time_stored)
    parts = study.name, shown, result and result.changes.fingerprint, alerts, __version__
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _shows(path: Path, edition: str) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return edition.encode() in file.read(200)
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
        sentences=sentences,
        verdicts=verdicts,
        wording=wording,
        page_of=page_of,
        recent_steps=RECENT_STEPS,
        version=__version__,
    )
    environment.filters.update(moment=wording.moment, scored=verdicts.scored, with_code=_with_code)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
