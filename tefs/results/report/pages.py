"""An overview, and a page for each basin."""

import hashlib
import re
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

import tefs
from tefs.errors import listing
from tefs.results import wording
from tefs.results.across_basins import invariance
from tefs.results.clock import now, stamp
from tefs.results.health import Alert
from tefs.results.record import RECENT_STEPS, headline_metric, headline_score
from tefs.results.report import charts, maps
from tefs.results.store import BasinState, Snapshot, Store
from tefs.selection import recap
from tefs.study.model import Study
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
    popularity = Counter(feature for record in records.values() for feature in record["selected"])
    page = _render(
        "overview.html",
        study=study.name,
        snapshot=snapshot,
        alerts=alerts,
        records=records,
        features=[feature for feature, _ in popularity.most_common(_MATRIX_COLUMNS)],
        differences=wording.differing_effects(invariance(records.values())),
        written=stamp(now()),
    )
    write_text(folder / "index.html", page)


def page_of(basin: str) -> str:
    """A safe file name for any basin name. The hash keeps similar names apart."""
    words = "-".join(re.findall("[a-z0-9]+", basin.lower()))[:60] or "basin"
    return f"basins/{words}-{hashlib.sha256(basin.encode()).hexdigest()[:8]}.html"


def _write_basin(
    study: Study, store: Store, name: str, state: BasinState, alerts: list[Alert], path: Path
) -> None:
    """A page carries a hash of what it shows, so that an unchanged one is not drawn again."""
    shown = state.result and (
        state.result.id,
        state.result.fingerprint,
        state.result.record["time_stored"],
    )
    edition = hashlib.sha256(
        repr((study.name, shown, alerts, tefs.__version__)).encode()
    ).hexdigest()
    with suppress(OSError), path.open("rb") as file:
        if edition.encode() in file.read(200):
            return
    newest = store.results(name, limit=1, predictions=True)
    past = [result.record for result in store.results(name, limit=_PAST_RUNS, rounds=False)]
    result = newest[0] if newest else None
    past = [record for record in past if record["target"] == past[0]["target"]]
    write_text(
        path,
        _render(
            "basin.html",
            study=study.name,
            name=name,
            edition=edition,
            alerts=alerts,
            result=result,
            past=past,
        ),
    )


def _render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(**context)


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
        recap=recap,
        wording=wording,
        page_of=page_of,
        headline=headline_score,
        headline_metric=headline_metric,
        listing=listing,
        recent_steps=RECENT_STEPS,
        version=tefs.__version__,
    )
    environment.filters.update(
        number=wording.number, p_value=wording.p_value, moment=wording.moment
    )
    return environment
