"""Results as the tables hold them. Packing and unpacking need no connection, so workers can."""

import json
import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from tefs.clock import now, stamp
from tefs.json_form import Json, from_json, to_text
from tefs.qc.findings import CheckReport
from tefs.selection.steps import in_order
from tefs.store.record import (
    Changes,
    Hydrograph,
    Result,
    StoredForecast,
    StoredRecord,
    StoredResult,
)

FORECAST_LISTS = ("classes", "values", "climatology")


def pack(value: object) -> str:
    """Compressed JSON, as a string for a JSON column."""
    return b64encode(zlib.compress(to_text(value).encode())).decode()


def unpack(stored: Any) -> Any:
    """The first format's plain JSON is read as it is."""
    return json.loads(zlib.decompress(b64decode(stored))) if isinstance(stored, str) else stored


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

    def unpacked(self, brief: bool = False, forecast: bool = True) -> StoredResult:
        """`brief` leaves out what only a basin's own page shows: curves, maps and input hashes.

        Without `forecast`, the record has only the shortest lead.
        """
        row, watch = self.result, unpack(self.result["watch"])
        forecasts = watch.get("forecast")
        if forecasts and not forecast:
            forecasts, watch["forecast"] = {key: own[:1] for key, own in forecasts.items()}, None
        record = unpack(row["summary"]) | {"run": row["run_id"], "time_stored": row["stored"]}
        record |= {"forecast": forecasts, "steps": [], "declined": [], "scores": {}}
        if brief:
            curves: Json = {"response": (), "te_by_lag": {}, "memory": {}}
            drivers = [own | curves for own in record["drivers"]]
            record |= {"drivers": drivers, "maps": {}, "inputs": {}, "minor_reasons": {}}
            record |= {"always": [], "same_step": [], "comparison": [], "regions": []}
        for own in self.rounds:
            record["steps" if own["taken"] else "declined"].append(unpack(own["step"]))
        for score in self.scores:
            record["scores"].setdefault(score["model"], {})[score["metric"]] = score["value"]
        model, columns = row["model"], self.predictions[0]["columns"] if self.predictions else {}
        if self.models:
            model, columns = (unpack(self.models[0][key]) for key in ("model", "predictions"))
        whole, changes = from_json(StoredRecord, record), from_json(Changes, watch)
        return StoredResult(whole, row["fingerprint"], model, columns, changes, row.get("id", 0))


def forecast_of(row: Json) -> StoredForecast:
    """Its lists come as text, since a run fetches thousands that only a worker reads."""
    return StoredForecast(**row | {key: json.loads(row[key]) for key in FORECAST_LISTS})


@dataclass(frozen=True)
class History:
    """All that a run needs from the store about one basin."""

    report: CheckReport = field(default_factory=CheckReport)
    baseline: tuple[Json, bytes] | None = None
    """What the checks saw in the files last time, and the values that they believed."""
    results: list[ResultRows] = field(default_factory=list)
    """Newest first. Only that one has its rounds and model."""
    forecast_rows: list[Json] = field(default_factory=list)

    @cached_property
    def current(self) -> StoredResult | None:
        return self.results[0].unpacked() if self.results else None

    def hydrograph(self) -> Hydrograph | None:
        """None for a result that was stored before format 3."""
        stored = self.results[0].models if self.results else []
        drawn = stored and unpack(stored[0]["hydrograph"])
        return from_json(Hydrograph, drawn) if drawn else None

    def records(self) -> list[StoredRecord]:
        return [rows.unpacked(brief=True, forecast=False).record for rows in self.results]

    def forecasts(self, subject: str) -> list[StoredForecast]:
        """Oldest first."""
        return [forecast_of(row) for row in self.forecast_rows if row["subject"] == subject]
