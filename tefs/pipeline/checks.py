"""The stage that checks a basin's data against what earlier runs saw, and `tefs accept`."""

import getpass
import hashlib
import json
from dataclasses import replace

import numpy as np

from tefs.clock import now
from tefs.config.basins import Basin
from tefs.errors import InputError
from tefs.io.options import ReadOptions
from tefs.json_form import Json, from_json, to_json
from tefs.pipeline import reselect
from tefs.pipeline.feeds import Feeds
from tefs.pipeline.fingerprint import Fingerprint, fingerprint
from tefs.pipeline.load import read_series
from tefs.qc.baseline import Baseline
from tefs.qc.findings import CheckReport, Finding, messages_of
from tefs.qc.screen import Screening, StoredBaseline, cut_files, screen
from tefs.store import Store
from tefs.store.rows import History
from tefs.store.writes import SaveAcceptance, SaveChecks

_READING_KEYS = {*ReadOptions.model_fields, "target", "candidates", "always", "cells", "checks"}
_READING_KEYS |= {"season", "candidate_season"}


def screen_basin(basin: Basin, feeds: Feeds, history: History, accept: bool = False) -> Screening:
    if not basin.analysis.checks:
        return Screening(feeds.series, feeds.series)
    reading = _reading_digest(basin)
    return screen(
        feeds.series, feeds.files, reading, _baseline(reading, history), accept, feeds.accepted
    )


def findings_to_save(screening: Screening, before: CheckReport, run: int) -> SaveChecks:
    pending = reselect.is_pending(before, screening)
    report = replace(before, alerts=screening.alerts, reselect=pending)
    if screening.revision and screening.baseline:
        report = replace(report, revision=screening.revision, revision_run=run)
    return SaveChecks(report, _new_baseline(screening))


def accepted_in(basin: Basin, history: History) -> tuple[Finding, ...]:
    stored = _baseline(_reading_digest(basin), history)
    return tuple(own for own in (stored[0].settled if stored else ()) if own.state == "accepted")


def cut_lines(basin: Basin, history: History) -> list[Finding]:
    """For files that could not be read: a last line that is cut in its date is a common cause."""
    if not (basin.analysis.checks and history.baseline):
        return []
    baseline = _baseline(_reading_digest(basin), history)
    return cut_files(basin.files, baseline[0], lambda _: "at its end")[0] if baseline else []


def clean_digest(inputs: Fingerprint, screening: Screening) -> str:
    """Of the inputs and their gaps, since what the checks leave out depends on earlier runs too."""
    digest = hashlib.sha256(inputs.digest.encode())
    for values in (screening.clean.target, screening.clean.parts[0]):
        digest.update(np.packbits(np.isnan(values)).tobytes())
    return digest.hexdigest()


def accept(basin: Basin, store: Store) -> list[Finding]:
    """Declare real what raises an alert, or else the old faults. Returns what that was."""
    history = store.history(basin.name)
    feeds = Feeds(read_series(basin), basin.files, {}).at(now(), basin.analysis.is_nowcast)
    screening = screen_basin(basin, feeds, history, accept=True)
    reported = {(old.series, old.start) for old in history.report.alerts}
    if new := [one for one in screening.alerts if (one.series, one.start) not in reported]:
        raise InputError(
            f"Nothing was accepted, since no run has reported this yet: {messages_of(new)} "
            "Use `tefs run`, look at its alert, and then accept."
        )
    if findings := screening.alerts or screening.noted:
        cleared = SaveChecks(reselect.pending_report([]), _new_baseline(screening))
        store.save({basin.name: [SaveAcceptance(user(), findings), cleared]})
    return findings


def _reading_digest(basin: Basin) -> str:
    """Of how the files are read. Values that were read in another way are not compared."""
    keys = {k: v for k, v in basin.analysis.differences().items() if k in _READING_KEYS}
    parts = [keys, basin.region and fingerprint(basin).region, basin.member]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _baseline(reading: str, history: History) -> StoredBaseline | None:
    if history.baseline is None or history.baseline[0]["reading"] != reading:
        return None
    return from_json(Baseline, history.baseline[0]), history.baseline[1]


def _new_baseline(screening: Screening) -> tuple[Json, bytes] | None:
    return screening.baseline and (to_json(screening.baseline[0]), screening.baseline[1])


def user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
