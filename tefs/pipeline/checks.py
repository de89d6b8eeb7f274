"""A basin's files checked against the store's memory of them, and what follows for a forecast."""

import getpass
import hashlib
import json
from dataclasses import replace

import numpy as np

from tefs.config.basins import Basin
from tefs.errors import InputError
from tefs.forecasting.summary import Issued
from tefs.io.options import ReadOptions
from tefs.json_form import Json, from_json, to_json
from tefs.pipeline.fingerprint import Fingerprint, fingerprint
from tefs.qc.baseline import Baseline
from tefs.qc.findings import CheckReport, Finding, messages_of, with_remedy
from tefs.qc.screen import Screening, StoredBaseline, cut_files, screen
from tefs.series.series import Series
from tefs.store import Store
from tefs.store.rows import History
from tefs.store.writes import SaveChecks, Write

_OF_READING = {*ReadOptions.model_fields, "target", "candidates", "always", "cells", "checks"}
_OF_READING |= {"season", "candidate_season"}


def screened(basin: Basin, raw: Series, past: History, accept: bool = False) -> Screening:
    if not basin.analysis.checks:
        return Screening(raw, raw)
    reading = _reading(basin)
    return screen(raw, basin.files, reading, _memory(reading, past), accept)


def clean_digest(inputs: Fingerprint, screening: Screening) -> str:
    """Of the inputs and their gaps: what the checks leave out depends on their memory too."""
    digest = hashlib.sha256(inputs.digest.encode())
    for values in (screening.clean.target, screening.clean.parts[0]):
        digest.update(np.packbits(np.isnan(values)).tobytes())
    return digest.hexdigest()


def _reading(basin: Basin) -> str:
    """Files that are read in another way are not compared with what was seen before."""
    keys = {k: v for k, v in basin.analysis.differences().items() if k in _OF_READING}
    parts = [keys, basin.region and fingerprint(basin).region, basin.member]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _memory(reading: str, past: History) -> StoredBaseline | None:
    if past.memory is None or past.memory[0]["reading"] != reading:
        return None
    return from_json(Baseline, past.memory[0]), past.memory[1]


def _as_stored(memory: StoredBaseline) -> tuple[Json, bytes]:
    return to_json(memory[0]), memory[1]


def remembered(screening: Screening, run: int, past: History) -> SaveChecks:
    reselect = past.verdict.reselect or screening.widely_revised or bool(screening.alerts)
    verdict = replace(past.verdict, alerts=screening.alerts, reselect=reselect)
    if screening.revision and screening.memory:
        verdict = replace(verdict, revision=screening.revision, revision_run=run)
    return SaveChecks(verdict, screening.memory and _as_stored(screening.memory))


def unreadable(basin: Basin, past: History) -> list[Write]:
    """A line that is cut in its date can make a whole file unreadable."""
    memory = _memory(_reading(basin), past) if basin.analysis.checks and past.memory else None
    cuts = cut_files(basin.files, memory[0], lambda _: "at its end")[0] if memory else []
    return [SaveChecks(CheckReport(cuts, reselect=True))] if cuts else []


def accept(basin: Basin, raw: Series, store: Store) -> list[Finding]:
    """Declare real what raises an alert, or else the old faults. Returns what that was."""
    past = store.past(basin.name)
    screening = screened(basin, raw, past, accept=True)
    reported = {(old.series, old.start) for old in past.verdict.alerts}
    if new := [one for one in screening.alerts if (one.series, one.start) not in reported]:
        raise InputError(
            f"Nothing was accepted, since no run has reported this yet: {messages_of(new)} "
            "Use `tefs run`, look at its alert, and then accept."
        )
    if findings := screening.alerts or screening.noted:
        assert screening.memory is not None
        store.feeds.accept(basin.name, _user(), findings, _as_stored(screening.memory))
    return findings


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def vetted(issued: list[Issued], screening: Screening) -> list[Issued]:
    """No forecast starts from a suspect value. The others say what was left out."""
    if not screening.alerts:
        return issued
    if screening.last_value_is_suspect:
        error = f"The last value is suspect. {with_remedy(screening.alerts)}"
        return [Issued(one.lead, one.time, error=error) for one in issued]
    return with_warning(issued, f"Some data is suspect. {messages_of(screening.alerts)}")


def with_warning(issued: list[Issued], warning: str | None) -> list[Issued]:
    return [
        replace(one, warning=" ".join(filter(None, [one.warning, warning])) or None)
        for one in issued
    ]
