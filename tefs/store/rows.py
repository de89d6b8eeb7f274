"""Results as the tables hold them. Packing and unpacking need no connection, so workers can."""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import pydantic_core

from tefs.clock import now, stamp
from tefs.forecasting.summary import QUANTILES
from tefs.json_form import Json, from_json, to_text
from tefs.qc import baseline
from tefs.qc.findings import CheckReport, Finding
from tefs.selection.search.rounds import Round
from tefs.selection.steps import Step, in_order
from tefs.store.record import (
    Changes,
    Hydrograph,
    Result,
    StoredForecast,
    StoredRecord,
    StoredResult,
)

FORECAST_LISTS = ("classes", "values", "climatology")
_UNREADABLE = ValueError, TypeError, LookupError, AttributeError, zlib.error


class Damage(NamedTuple):
    """A row that cannot be read. Each reader here adds those that it meets to a list, `found`."""

    basin: str
    table: str
    key: str
    """Which of the basin's rows in that table."""


@contextmanager
def _noting(found: list[Damage], basin: str, table: str, key: object) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE:
        found.append(Damage(basin, table, str(key)))


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("not of the stored shape")


def pack(value: object) -> str:
    """Compressed JSON, as a string for a JSON column."""
    return b64encode(zlib.compress(to_text(value).encode())).decode()


def unpack(stored: Any) -> Any:
    """The first format's plain JSON is read as it is."""
    if not isinstance(stored, str):
        return stored
    text = zlib.decompress(b64decode(stored))
    try:
        # Several times as fast on a model's numbers.
        return pydantic_core.from_json(text)
    except ValueError:
        # It refuses the escapes that stand for a name's undecodable bytes.
        return json.loads(text)


@dataclass(frozen=True)
class ResultRows:
    """Each field is a table's rows, by column. Those that were not asked for are empty."""

    result: Json
    rounds: list[Json] = field(default_factory=list)
    scores: list[Json] = field(default_factory=list)
    models: list[Json] = field(default_factory=list)
    predictions: list[Json] = field(default_factory=list)

    @classmethod
    def of(cls, result: Result, changes: Changes, hydrograph: Hydrograph | None, run: int) -> Self:
        record = result.record
        summary = replace(record, steps=[], declined=[], scores={}, forecast=None)
        row = {"run_id": run, "stored": stamp(now()), "fingerprint": result.fingerprint}
        row |= {"summary": pack(summary), "model": {}, "watch": pack(changes)}
        steps = in_order(record.steps, record.declined)
        rounds = [{"step": pack(step), "taken": taken} for step, taken in steps]
        scores = [
            {"model": model, "metric": metric, "value": value}
            for model, by_metric in record.scores.items()
            for metric, value in by_metric.items()
        ]
        bulky = {"model": result.model, "predictions": result.predictions, "hydrograph": hydrograph}
        return cls(row, rounds, scores, [{key: pack(value) for key, value in bulky.items()}])

    def unpacked(
        self, found: list[Damage], brief: bool = False, forecast: bool = True
    ) -> StoredResult | None:
        """None if its own row is unreadable. A round or a model that is unreadable is left out.

        `brief` leaves out what only a basin's own page shows: curves, maps and input hashes.
        Without `forecast`, the record has only the shortest lead.
        """
        with self._noting(found, "results"):
            return self._unpacked(found, brief, forecast)
        return None

    def with_model(self, found: list[Damage]) -> StoredResult | None:
        """None unless it can forecast."""
        result = self.unpacked(found)
        with self._noting(found, "models"):
            _require(not result or (result.basin_model if result.record.forecast else result.model))
            return result
        return None

    def hydrograph(self, found: list[Damage]) -> Hydrograph | None:
        """None for a result that was stored before format 3."""
        with self._noting(found, "models"):
            drawn = unpack(self.models[0]["hydrograph"]) if self.models else None
            return None if drawn is None else from_json(Hydrograph, drawn)
        return None

    def inspect(self, found: list[Damage], fully: bool) -> None:
        """Unless `fully`, the bulky parts are only tested against their checksums."""
        if fully and self.models:
            self.with_model(found)
            self.hydrograph(found)
            return
        replace(self, models=[]).unpacked(found)
        for row in self.models:
            with self._noting(found, "models"):
                drawn = [] if row["hydrograph"] is None else [row["hydrograph"]]
                for cell in (row["model"], row["predictions"], *drawn):
                    _require(zlib.decompress(b64decode(cell)).startswith((b'{"', b"null")))

    def _noting(
        self, found: list[Damage], table: str, part: str = ""
    ) -> AbstractContextManager[None]:
        # Rows that are not saved yet have neither.
        basin, own = self.result.get("basin", ""), self.result.get("id")
        return _noting(found, basin, table, f"{own}{part}")

    def _model(self, found: list[Damage]) -> tuple[Json, Json]:
        """With its predictions. Both are empty if they were not asked for."""
        with self._noting(found, "models"):
            model, columns = self.result["model"], {}
            _require(isinstance(model, dict))
            if self.models:
                model, columns = (unpack(self.models[0][key]) for key in ("model", "predictions"))
                _require(model.keys())
            elif self.predictions:
                columns = self.predictions[0]["columns"]
            if self.models or self.predictions:
                _require(all(len(own) == len(columns["time"]) for own in columns.values()))
            return model, columns
        return {}, {}

    def _unpacked(self, found: list[Damage], brief: bool, forecast: bool) -> StoredResult:
        row, watch = self.result, unpack(self.result["watch"])
        forecasts = watch.get("forecast")
        if forecasts and not forecast:
            # The alerts for levels need every lead that was issued.
            keys = ["tested", "verified", *([] if forecasts.get("levels") else ["issued"])]
            shortest = {key: forecasts.get(key, [])[:1] for key in keys}
            forecasts, watch["forecast"] = forecasts | shortest, None
        record = unpack(row["summary"]) | {"run": row["run_id"], "time_stored": row["stored"]}
        record |= {"forecast": forecasts, "steps": [], "declined": [], "scores": {}}
        if brief:
            curves: Json = {"response": (), "te_by_lag": {}, "memory": {}}
            drivers = [own | curves for own in record["drivers"]]
            record |= {"drivers": drivers, "maps": {}, "inputs": {}, "minor_reasons": {}}
            record |= {"always": [], "same_step": [], "comparison": [], "regions": []}
        for own in self.rounds:
            with self._noting(found, "rounds", f".{own.get('number')}"):
                step = from_json(Step, unpack(own["step"]))
                record["steps" if own["taken"] else "declined"].append(step)
        for score in self.scores:
            record["scores"].setdefault(score["model"], {})[score["metric"]] = score["value"]
        model, columns = self._model(found)
        whole, changes = from_json(StoredRecord, record), from_json(Changes, watch)
        return StoredResult(whole, row["fingerprint"], model, columns, changes, row.get("id", 0))


def forecasts_of(rows: Iterable[Json], found: list[Damage]) -> list[StoredForecast]:
    """Their lists come as text, since a run fetches thousands that only a worker reads."""
    forecasts = []
    for row in rows:
        with _noting(found, row["basin"], "forecasts", row["id"]):
            one = from_json(StoredForecast, row | {k: json.loads(row[k]) for k in FORECAST_LISTS})
            _require(one.values if one.classes else len(one.values) == len(QUANTILES))
            _require(one.climatology)
            forecasts.append(one)
    return forecasts


def report_of(feed: Any, found: list[Damage]) -> CheckReport:
    """In place of an unreadable one, a report that makes the next run check the basin again."""
    with _noting(found, feed.basin, "feeds", "verdict"):
        _require("alerts" in feed.verdict)
        return from_json(CheckReport, feed.verdict)
    return CheckReport(reselect=True)


def baseline_of(feed: Any, found: list[Damage]) -> tuple[Json, bytes] | None:
    with _noting(found, feed.basin, "feeds", "seen"):
        if feed.seen_values is not None:
            baseline.unpacked(feed.seen_values, len(from_json(baseline.Baseline, feed.seen).names))
            return feed.seen, feed.seen_values
    return None


def findings_of(acceptance: Any, found: list[Damage]) -> list[Finding]:
    with _noting(found, acceptance.basin, "acceptances", acceptance.id):
        _require(acceptance.findings)
        return [from_json(Finding, one) for one in acceptance.findings]
    return []


def is_round(saved: Any, found: list[Damage]) -> bool:
    with _noting(found, saved.basin, "saved_rounds", saved.number):
        return bool(from_json(Round, saved.round))
    return False


@dataclass(frozen=True)
class History:
    """All that a run needs from the store about one basin."""

    report: CheckReport = field(default_factory=CheckReport)
    baseline: tuple[Json, bytes] | None = None
    """What the checks saw in the files last time, and the values that they believed."""
    results: list[ResultRows] = field(default_factory=list)
    """Newest first. Only that one has its rounds and model."""
    forecast_rows: list[Json] = field(default_factory=list)
    unreadable: list[Damage] = field(default_factory=list, compare=False)
    """It grows as rows are unpacked. In the store's own process, it is the store's list."""

    @cached_property
    def current(self) -> StoredResult | None:
        """None if the newest result or its model is unreadable, so that a run selects afresh."""
        return self.results[0].with_model(self.unreadable) if self.results else None

    def hydrograph(self) -> Hydrograph | None:
        return self.results[0].hydrograph(self.unreadable) if self.results else None

    def records(self) -> list[StoredRecord]:
        briefs = (
            replace(rows, models=[]).unpacked(self.unreadable, brief=True, forecast=False)
            for rows in self.results
        )
        return [result.record for result in briefs if result]

    def forecasts(self, subject: str) -> list[StoredForecast]:
        """Oldest first."""
        rows = (row for row in self.forecast_rows if row["subject"] == subject)
        return forecasts_of(rows, self.unreadable)
