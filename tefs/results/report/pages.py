"""An overview, and a page for each basin."""

import hashlib
import re
from collections import Counter, defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from tefs.errors import listing
from tefs.results import wording
from tefs.results.across_basins import invariance
from tefs.results.clock import now, stamp
from tefs.results.health import Alert
from tefs.results.record import RECENT_STEPS, StoredResult
from tefs.results.report import charts, maps
from tefs.results.store import Snapshot, Store
from tefs.results.store.rows import Past
from tefs.selection import steps
from tefs.study.model import Study
from tefs.version import __version__
from tefs.writing import write_text

_MATRIX_COLUMNS = 30


def write_report(
    study: Study, store: Store, snapshot: Snapshot, alerts: list[Alert], folder: Path
) -> None:
    by_basin = defaultdict(list)
    for alert in alerts:
        by_basin[alert.basin].append(alert)
    for name, state in snapshot.basins.items():
        path = folder / page_of(name)
        if not _shows(path, _edition(study, state.result, by_basin[name])):
            write_text(path, basin_page(study, name, store.past(name), by_basin[name]))
    records = {name: state.result.record for name, state in snapshot.basins.items() if state.result}
    popularity = Counter(feature for record in records.values() for feature in record.selected)
    overview = _page(
        "overview",
        study,
        snapshot=snapshot,
        alerts=alerts,
        records=records,
        features=[feature for feature, _ in popularity.most_common(_MATRIX_COLUMNS)],
        differences=wording.differing_effects(invariance(records.values())),
        written=stamp(now()),
    )
    write_text(folder / "index.html", overview)


def page_of(basin: str) -> str:
    """A safe file name for any basin name. The hash keeps similar names apart."""
    words = "-".join(re.findall("[a-z0-9]+", basin.lower()))[:60] or "basin"
    return f"basins/{words}-{hashlib.sha256(basin.encode()).hexdigest()[:8]}.html"


def basin_page(study: Study, name: str, past: Past, alerts: list[Alert]) -> str:
    records, result = past.records(), past.current
    records = [record for record in records if record.target == records[0].target]
    edition = _edition(study, result, alerts)
    return _page(
        "basin", study, name=name, edition=edition, alerts=alerts, result=result, past=records
    )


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


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tefs.results.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        charts=charts,
        maps=maps,
        steps=steps,
        wording=wording,
        page_of=page_of,
        listing=listing,
        recent_steps=RECENT_STEPS,
        version=__version__,
    )
    environment.filters.update(
        number=wording.number, p_value=wording.p_value, moment=wording.moment
    )
    return environment
