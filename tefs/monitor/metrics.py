"""A study's health in Prometheus's text format."""

from collections.abc import Iterator
from datetime import datetime

from tefs.clock import now
from tefs.monitor.health import KINDS, Alert
from tefs.store import Snapshot
from tefs.store.record import Record

Sample = tuple[dict[str, str], float]
_OF_THE_STUDY, _OF_BOTH = ("overdue", "broken"), ("failed", "download-failed")
_FORECAST_GAUGES = {
    "forecast": "Quantiles of the newest forecast, in the target's units.",
    "forecast_probability": "Each class's probability in the newest forecast.",
    "level_probability": "The chance of passing each warning level, in the newest forecast.",
    "forecast_test_score": "Scores of the forecast model on the test rows.",
    "forecast_verified_score": "Scores of issued forecasts against what arrived.",
}


def prometheus_text(study: str, snapshot: Snapshot, alerts: list[Alert], undelivered: int) -> str:
    raised = {(alert.basin, alert.kind) for alert in alerts}
    watched: list[tuple[str | None, str]] = [(None, kind) for kind in _OF_BOTH + _OF_THE_STUDY]
    of_a_basin = [kind for kind in KINDS if kind not in _OF_THE_STUDY]
    watched += [(name, kind) for name in [*snapshot.basins, *snapshot.gone] for kind in of_a_basin]
    records = {name: basin.result.record for name, basin in snapshot.basins.items() if basin.result}
    finished = snapshot.last_finished
    gauges: dict[tuple[str, str], list[Sample]] = {
        ("healthy", "1 if the study has no alert."): [({}, not alerts)],
        ("last_run_timestamp_seconds", "When the last run finished."): (
            [({}, datetime.fromisoformat(finished).timestamp())] if finished else []
        ),
        ("status_timestamp_seconds", "When these metrics were made."): [
            ({}, int(now().timestamp()))
        ],
        ("undelivered_alerts", "How many alerts a receiver has yet to take."): [({}, undelivered)],
        ("alert", "1 while this kind of alert is raised."): [
            ({"basin": basin or "", "kind": kind}, (basin, kind) in raised)
            for basin, kind in watched
        ],
        ("selected_features", "How many features the newest result selected."): [
            ({"basin": name}, len(record.selected)) for name, record in records.items()
        ],
        ("score", "Test scores of the newest result."): [
            ({"basin": name, "model": model, "metric": metric}, value)
            for name, record in records.items()
            for model, scores in record.scores.items()
            for metric, value in scores.items()
            if value is not None
        ],
    }
    for name, record in records.items():
        for gauge, labels, value in _forecast_samples(record):
            if value is not None:
                samples = gauges.setdefault((gauge, _FORECAST_GAUGES[gauge]), [])
                samples.append(({"basin": name, **labels}, value))
    lines = []
    for (name, meaning), samples in gauges.items():
        lines += [f"# HELP tefs_{name} {meaning}", f"# TYPE tefs_{name} gauge"]
        for labels, value in samples:
            pairs = ",".join(
                f'{key}="{_escaped(text)}"' for key, text in {"study": study, **labels}.items()
            )
            lines.append(f"tefs_{name}{{{pairs}}} {float(value)!r}")
    return "\n".join(lines) + "\n"


def _forecast_samples(record: Record) -> Iterator[tuple[str, dict[str, str], float | None]]:
    if not (forecasts := record.forecast):
        return
    for issued in forecasts.issued:
        lead = {"lead": str(issued.lead)}
        # Prometheus keeps the label `quantile` for its summaries.
        for level, value in (issued.quantiles or {}).items():
            yield "forecast", lead | {"level": level, "units": record.units or ""}, value
        for name, chance in (issued.probabilities or {}).items():
            yield "forecast_probability", lead | {"class": name}, chance
        for name, chance in (issued.levels or {}).items():
            yield "level_probability", lead | {"level": name}, chance
    for test in forecasts.tested:
        for model, scores in test.scores.items():
            for metric, score in scores.items():
                labels = {"lead": str(test.lead), "model": model, "metric": metric}
                yield "forecast_test_score", labels, score
    for own in forecasts.verified:
        for metric, score in {"rows": own.rows, **own.scores}.items():
            yield "forecast_verified_score", {"lead": str(own.lead), "metric": metric}, score


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
