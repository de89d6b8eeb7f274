"""The forecasts that runs have issued, and how they did against what arrived."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.forecasting.basin_model import Outlook
from tefs.forecasting.issue import rounded, upcoming
from tefs.forecasting.summary import Issued, Verified
from tefs.forecasting.verify import Cases, scores
from tefs.results.record import Entry, Record

VERIFIED_FORECASTS = 365


def subject_of(record: Record) -> str:
    """Stands for what is forecast. A forecast is only verified against values of its subject."""
    anomalies = record.settings.get("anomalies") if record.classes else None
    classes = record.classes, anomalies
    parts = record.target, record.region, record.member, record.units, record.settings.get("step")
    return hashlib.sha256(json.dumps([*parts, *classes]).encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Ledger:
    entries: list[Entry]
    """The last one issued for each lead and time."""
    to_store: list[Entry]
    """Those that are new, or whose observation is."""

    @classmethod
    def tonight(
        cls, earlier: Sequence[Entry], outlook: Outlook, issued: Sequence[Issued], subject: str
    ) -> "Ledger":
        """`earlier` is oldest first."""
        assert outlook.series.dates is not None
        pairs = zip(outlook.series.dates.stamps, outlook.outcome.tolist(), strict=True)
        arrived = {time: value for time, value in pairs if not np.isnan(value)}
        seen = [replace(old, observed=arrived.get(old.time, old.observed)) for old in earlier]
        to_store = [entry for entry, old in zip(seen, earlier, strict=True) if entry != old]
        latest = {(entry.lead, entry.time): entry for entry in seen}
        for forecast in (one for one in issued if not one.error):
            case, key = upcoming(outlook, forecast.lead), (forecast.lead, forecast.time)
            values, usual = rounded(case.forecast[:, 0]), rounded(case.climatology[:, 0])
            if key not in latest or latest[key].values != values:
                latest[key] = Entry(subject, *key, values, usual, float(case.last[0]))
                to_store.append(latest[key])
        return cls([latest[key] for key in sorted(latest)], to_store)

    def cases(self, lead: int, classes: bool) -> Cases | None:
        own = [one for one in self.entries if one.lead == lead and one.observed is not None]
        if not (own := own[-VERIFIED_FORECASTS:]):
            return None
        columns = zip(*((e.values, e.climatology, e.last, e.observed) for e in own), strict=True)
        forecast, climatology, last, observed = (np.array(column).T for column in columns)
        return Cases([entry.time for entry in own], forecast, climatology, last, observed, classes)

    def verified(self, classes: bool) -> list[Verified]:
        by_lead = {lead: self.cases(lead, classes) for lead in {e.lead for e in self.entries}}
        return [
            Verified(lead, len(cases.time), scores(cases))
            for lead in sorted(by_lead)
            if (cases := by_lead[lead])
        ]
