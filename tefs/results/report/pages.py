"""An overview, and a page for each basin."""

import hashlib
import re
from collections import Counter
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
from tefs.results.record import RECENT_STEPS
from tefs.results.report import charts, maps
from tefs.results.store import BasinState, Snapshot, Store
from tefs.selection import steps
from tefs.study.model import Study
from tefs.version import __version__
from tefs.writing import write_text

_MATRIX_COLUMNS = 30
_PAST_RUNS = 30


def write_report(
    study: Study, store: Store, snapshot: Snapshot, alerts: list[Alert], folder: Path
) -> None:
    for name, state in snapshot.basins.items():
        own_alerts = [alert for alert in alerts if alert.basin == name]
        _write_basin(study, store, name, state, own_alerts, folder / page_of(name))
    records = {name: state.result.record for name, state in snapshot.basins.items() if state.result}
    popularity = Counter(feature for record in records.values() for feature in record.selected)
    _write(
        folder / "index.html",
        "overview",
        study,
        snapshot=snapshot,
        alerts=alerts,
        records=records,
        features=[feature for feature, _ in popularity.most_common(_MATRIX_COLUMNS)],
        differences=wording.differing_effects(invariance(records.values())),
        written=stamp(now()),
    )


def page_of(basin: str) -> str:
    """A safe file name for any basin name. The hash keeps similar names apart."""
    words = "-".join(re.findall("[a-z0-9]+", basin.lower()))[:60] or "basin"
    return f"basins/{words}-{hashlib.sha256(basin.encode()).hexdigest()[:8]}.html"


def _write_basin(
    study: Study, store: Store, name: str, state: BasinState, alerts: list[Alert], path: Path
) -> None:
    """A page carries a hash of what it shows, so that an unchanged one is not drawn again."""
    stored = state.result
    shown = stored and (stored.id, stored.fingerprint, stored.record.time_stored, stored.changes)
    edition = hashlib.sha256(repr((study.name, shown, alerts, __version__)).encode()).hexdigest()
    with suppress(OSError), path.open("rb") as file:
        if edition.encode() in file.read(200):
            return
    result = store.current(name)
    past = [earlier.record for earlier in store.results(name, limit=_PAST_RUNS, rounds=False)]
    past = [record for record in past if record.target == past[0].target]
    _write(
        path, "basin", study, name=name, edition=edition, alerts=alerts, result=result, past=past
    )


def _write(path: Path, template: str, study: Study, **context: Any) -> None:
    page = _environment().get_template(f"{template}.html")
    write_text(path, page.render(study=study.name, **context))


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
