"""A record in words and table cells, the same in the terminal and in the report."""

from collections.abc import Hashable, Sequence
from dataclasses import astuple
from itertools import pairwise
from typing import Any

from tefs.errors import listing
from tefs.forecasting.summary import Forecasts, Issued
from tefs.results.record import Invariance, Record
from tefs.selection.result import Driver

Row = dict[str, Any]
"""A table's cells, by their headings."""
MODELS = {
    "selected": "Selected features",
    "autoregression": "Target's past alone",
    "all": "All features",
    "persistence": "Last value",
    "boosted": "Selected, boosted trees",
    "boosted_autoregression": "Past alone, boosted trees",
}
METRICS = {
    "r2": "R²",
    "rmse": "RMSE",
    "mae": "MAE",
    "kge": "KGE",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "brier": "Brier score",
}
_FORECAST_SCORES = {
    "skill_over_last_value": "Skill",
    "skill_over_climatology": "Over climatology",
    "mae": "MAE",
    "brier": "Brier score",
    "nse": "NSE",
    "kge": "KGE",
}
SKILL = "Skill is the share of the last value's error that the forecast saves."
LINES = {
    **MODELS,
    "observed": "Observed",
    "any": "At any level of the target",
    "low": "When the target is low",
    "high": "When the target is high",
}
_NAMES_SHOWN = 3
_DIFFERENCE_LEVEL = 0.05


def headings(rows: Sequence[Row]) -> list[str]:
    """Of the columns that have anything in them."""
    columns = dict.fromkeys(heading for row in rows for heading in row)
    return [key for key in columns if any(row.get(key) not in (None, "") for row in rows)]


def number(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:z.3f}" if abs(value) < 1000 else f"{value:.4g}"


def p_value(value: float | None) -> str:
    if value is None:
        return ""
    return "<1e-15" if value < 1e-15 else f"{value:.2g}"


def moment(stamp: str) -> str:
    return f"{stamp[:10]} {stamp[11:16]} UTC"


def answer(record: Record) -> str:
    names, target = record.selected, record.target
    if not names:
        return f"No candidate was found to drive {target}, among {record.data.candidates:,}."
    joined = (
        listing(names) if not 1 < len(names) <= 12 else f"{listing(names[:-1])} and {names[-1]}"
    )
    verb = "drives" if len(names) == 1 else "drive"
    among = f", out of {count:,} candidates" if (count := record.data.candidates) > 1 else ""
    return f"{joined} {verb} {target}{among}."


def setting(record: Record) -> str:
    rows = record.rows
    parts = [
        f"{rows.train:,} training rows",
        f"{rows.test:,} test rows from {record.test_from}",
        f"lags {listing(record.lags)}",
        f"target lags {listing(record.target_lags) or 'none'}",
    ]
    if record.classes:
        parts.append(f"classes {listing(record.classes)}")
    if record.settings.get("log_target"):
        parts.append("on the target's log")
    return "; ".join(parts) + "."


def driver_rows(record: Record) -> list[Row]:
    stability = record.stability
    chance = f" the chance of '{record.classes[1]}'" if record.classes else ""
    return [
        {
            "Driver": driver.feature,
            "Share": share(driver),
            "Effect": driver.shape + (chance if driver.shape in ("raises", "lowers") else ""),
            "Lags": listing(driver.lags),
            "Lasts": _lasting(driver.duration, record.data.step_days),
            "TE (nats)": number(driver.te),
            "p": p_value(driver.p_value),
            "Stability": "" if stability is None else f"{stability.get(driver.feature, 0):.0%}",
            "Invariance p": p_value(driver.invariance_p),
        }
        for driver in sorted(record.drivers, key=lambda driver: -(driver.share or 0))
    ]


def share(driver: Driver) -> str:
    return "" if driver.share is None else f"{driver.share:.0%}"


def _lasting(steps: int | None, step_days: float) -> str:
    if steps is None:
        return ""
    count, unit = (round(steps * step_days), "day") if step_days > 0.9 else (steps, "step")
    return f"{count:,} {unit}{'' if count == 1 else 's'}"


def _some(names: Sequence[Hashable]) -> str:
    more = len(names) - _NAMES_SHOWN
    return listing(names) if more < 2 else f"{listing(names[:_NAMES_SHOWN])} and {more} more"


def families(record: Record) -> list[str]:
    """What each driver stands for, and what was significant and is no driver."""
    sentences, told = [], set()
    for driver in record.drivers:
        told.add(name := driver.feature)
        if driver.stand_ins:
            sentences.append(f"{name} also stands for {_some(driver.stand_ins)}.")
        if carried := [other for other in driver.carries if other not in told]:
            sentences.append(f"{name} shares much of its signal with {_some(carried)}.")
    stand_ins = {name for driver in record.drivers for name in driver.stand_ins}
    if minor := [name for name in record.minor if name not in stand_ins]:
        sentences.append(f"Significant, but too small or explained away: {_some(minor)}.")
    return sentences


def _score(metric: str, value: float | None) -> str:
    return f"{value:.4g}" if value is not None and metric in ("rmse", "mae") else number(value)


def score_rows(record: Record) -> list[Row]:
    return [
        {"Test rows": MODELS[model], **{METRICS[key]: _score(key, own[key]) for key in own}}
        for model, own in record.scores.items()
    ]


def forecast_cells(forecast: Issued, units: str | None) -> Row:
    """`forecast` may also be an entry of `tefs predict`, which has the same fields."""
    row: Row = {"Lead": forecast.lead, "For": forecast.time}
    if forecast.probabilities:
        row["Forecast"] = f"{forecast.value} ({max(forecast.probabilities.values()):.0%})"
    elif forecast.value is not None:
        row |= {"Forecast": f"{forecast.value:.5g}", "90% band": None, "Units": units}
    if band := forecast.quantiles:
        row["90% band"] = f"{band['0.05']:.5g} to {band['0.95']:.5g}"
    return row | {"Why not": forecast.error}


def forecast_rows(issued: Sequence[Issued], units: str | None) -> list[Row]:
    rows = [forecast_cells(forecast, units) for forecast in issued]
    for row, (before, own) in zip(rows[1:], pairwise(issued), strict=True):
        if own.error and own.error == before.error:
            row["Why not"] = "As above."
    return rows


def forecast_warnings(issued: Sequence[Issued]) -> list[str]:
    """Each once, with its leads unless it concerns them all."""
    leads: dict[str, list[int]] = {}
    for forecast in issued:
        if forecast.warning:
            leads.setdefault(forecast.warning, []).append(forecast.lead)
    return [
        text if len(own) == len(issued) else f"Lead {listing(own)}: {text}"
        for text, own in leads.items()
    ]


def worth_rows(forecasts: Forecasts) -> list[Row]:
    """What the drivers are worth: the skill with them, without them, and with all candidates."""
    rivals = {"Skill": "selected", "Past alone": "autoregression", "All features": "all"}
    return [
        {"Lead": test.lead, "Model": test.model}
        | {h: number(test.scores[model]["skill_over_last_value"]) for h, model in rivals.items()}
        | _forecast_scores(test.scores["selected"])
        for test in forecasts.tested
    ]


def verified_rows(forecasts: Forecasts) -> list[Row]:
    return [
        {"Lead": own.lead, "Verified": own.rows, **_forecast_scores(own.scores)}
        for own in forecasts.verified
    ]


def _forecast_scores(scores: dict[str, float | None]) -> Row:
    row = {h: _score(key, scores[key]) for key, h in _FORECAST_SCORES.items() if key in scores}
    return row | {
        "In the band": "" if (share := scores.get("coverage")) is None else f"{share:.0%}"
    }


def gain(record: Record) -> list[str]:
    if not record.selected or record.gain.low is None:
        return []
    value, low, high = map(number, astuple(record.gain))
    return [
        f"Gain in {METRICS[record.headline_metric]} over the target's past alone: {value} "
        f"(95% interval {low} to {high})."
    ]


def bound(record: Record) -> list[str]:
    if not record.bound:
        return []
    te, excess = number(record.bound.discarded_te), record.bound.excess_error
    error = "error rate" if record.classes else "mean squared error"
    return [
        f"The discarded features hold about {te} nats, which bounds "
        f"the excess {error} by {excess:.3g}: an estimate, not a guarantee."
    ]


def differing_effects(invariance: list[Invariance]) -> list[str]:
    return [
        f"The standardised effect of {test.feature} differs between basins: "
        f"from {min(test.effects.values()):.2f} to {max(test.effects.values()):.2f} "
        f"(p {p_value(test.p_value)})."
        for test in invariance
        if test.p_value is not None and test.p_value < _DIFFERENCE_LEVEL / len(invariance)
    ]
