"""Sentences on a record's forecasts and scores."""

from collections.abc import Sequence
from dataclasses import astuple

from tefs.errors import listing
from tefs.forecasting.summary import BAND, Forecasts, Issued, Tested
from tefs.store.record import Record
from tefs.wording.formats import (
    amount,
    chances,
    during,
    lag_list,
    number,
    readable,
    span,
    with_units,
)
from tefs.wording.skill import (
    SAME_SEASON,
    ahead,
    first_test,
    has_long_steps,
    months_apart,
    overlaps,
    rival,
    skill,
)

METRICS = {
    "r2": "R² (NSE)",
    "nse": "NSE",
    "rmse": "RMSE",
    "mae": "MAE",
    "kge": "KGE",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "brier": "Brier score",
}


def skill_meaning(records: Sequence[Record]) -> str:
    plain = "simply repeating the last value"
    if any(map(has_long_steps, records)):
        better = "the better of climatology (the usual value for the date) and the last value"
        mixed = f"{plain}, or at monthly and longer steps with {better}"
        plain = better if all(map(has_long_steps, records)) else mixed
    meaning = (
        f"Skill compares the forecast with {plain}: 0 is no better than that, and 1 is perfect."
    )
    return " ".join([meaning, *overlap_note(records)])


def overlap_note(records: Sequence[Record]) -> list[str]:
    if not any(overlaps(own, test.lead) for own in records if (test := first_test(own))):
        return []
    return [
        'With "overlap", part of the value has already happened when it is forecast, so no skill '
        "is claimed."
    ]


def scored(record: Record) -> str:
    """How its scores were made."""
    return (
        f"cross-validated in {record.folds} blocks" if record.folds else "scored in the test period"
    )


def band_of(forecast: Issued) -> list[str]:
    """The median between the 90% band's edges, with the digits that the band's width warrants."""
    low, median, high = ((forecast.quantiles or {})[level] for level in BAND)
    return [amount(value, high - low) for value in (low, median, high)]


def forecast_warnings(issued: Sequence[Issued]) -> list[str]:
    """Each warning once, with its leads unless it concerns them all."""
    leads: dict[str, list[int]] = {}
    for forecast in issued:
        if forecast.warning:
            leads.setdefault(forecast.warning, []).append(forecast.lead)
    return [
        text if len(own) == len(issued) else f"Lead {listing(own)}: {text}"
        for text, own in leads.items()
    ]


def weather_used(forecasts: Forecasts) -> list[str]:
    if not (coming := forecasts.coming):
        return []
    used = f"The weather forecasts up to that of {coming.issued} gave {listing(coming.values)}."
    return [" ".join([used, *coming.notes, "The test period's scores are without it."])]


def next_value(record: Record) -> str:
    assert record.forecast is not None
    first = record.forecast.issued[0]
    if first.error:
        return f"There is no forecast for {first.time}. {first.error}"
    if first.probabilities:
        return (
            f"For {first.time}, {record.target} is most likely '{first.value}'. "
            f"The chances are: {chances(first.probabilities)}."
        )
    low, median, high = band_of(first)
    units = f" {readable(record.units)}" if record.units else ""
    return (
        f"For {first.time}, {record.target} is forecast at {median}{units}. "
        f"Nine times in ten it should be between {low} and {high}{units}."
    )


def trust(record: Record) -> list[str]:
    """A sentence on the skill at the shortest lead, and then the evidence for it."""
    test = first_test(record)
    if not test or not test.rows:
        return ["The forecast is untested, since it could be compared with no value."]
    sentences = _overlap_sentences(record, test) or [_skill_sentence(record, test)]
    if record.folds:
        sentences.append(
            f"The forecast was {scored(record)}, on {test.rows:,} values, with the drivers "
            "selected again without each block."
        )
    else:
        sentences.append(
            f"The forecast was tested on {test.rows:,} values that its model had not seen."
        )
    own = test.scores["selected"]
    if (mae := own.get("mae")) is not None:
        sentences.append(f"It missed them by {with_units(mae, record.units)} on average.")
    if (inside := own.get("coverage")) is not None:
        sentences.append(f"Its 90% band held {inside:.0%} of them.")
    helped, alone = (
        skill(record, test.lead, test.scores[m]) for m in ("selected", "autoregression")
    )
    if record.selected and helped is not None and alone is not None and alone < 1:
        saved = (helped - alone) / (1 - alone)
        helpers = " and ".join(["the drivers", *map(str, record.settings.get("always", ()))])
        sentences.append(
            f"With {helpers} its error is {_smaller_or_larger(saved)} than without them."
        )
    if record.selected and record.is_nowcast and not months_apart(record):
        sentences.append(
            "It is a nowcast: these scores need the drivers' values of the step itself."
        )
    return sentences


def _skill_sentence(record: Record, test: Tested) -> str:
    if test.unbeaten:
        return f"The forecast has no skill: it did not beat {' or '.join(test.unbeaten)}."
    own = test.scores["selected"]
    if (saved := skill(record, test.lead, own)) is None:
        return f"Its skill is unknown, since {record.target} never changed where it was tested."
    plain = "repeating the last value"
    if has_long_steps(record):
        plain = {
            "climatology": "climatology, which did better than the last value",
            "last value": f"{plain}, which did better than climatology",
        }[rival(record, own)]
    when = ahead(record, test.lead)
    when = f"Within the {when}" if when == SAME_SEASON else f"{when} ahead"
    return f"{when}, the error is {_smaller_or_larger(saved)} than that of {plain}."


def _overlap_sentences(record: Record, test: Tested) -> list[str]:
    """Why no skill is claimed at this lead, and the skill at the first lead without overlap."""
    if not (record.overlap and record.forecast and overlaps(record, test.lead)):
        return []
    steps, step_days = record.overlap.steps, record.data.step_days
    fair = [own for own in record.forecast.tested if own.lead >= steps and own.rows]
    return [
        f"No skill is claimed {ahead(record, test.lead)} ahead: {record.target} covers "
        f"{span(steps, step_days)} of {record.overlap.series}, of which "
        f"{span(steps - test.lead, step_days)} will have passed when it is forecast.",
        f"Lead {fair[0].lead} is a fair test. {_skill_sentence(record, fair[0])}"
        if fair
        else f"For a fair test, set `leads` to {steps} or more.",
        f"The rest of this is about lead {test.lead}, which the overlap flatters.",
    ]


def _smaller_or_larger(saved: float) -> str:
    return f"{abs(saved):.0%} {'smaller' if saved >= 0 else 'larger'}"


def setting(record: Record) -> str:
    """One line on the rows, lags and seasons that the result was made with."""
    rows = record.rows
    parts = [
        f"{rows.train:,} rows, {scored(record)}"
        if record.folds
        else f"{rows.train:,} training rows; {rows.test:,} test rows from {record.test_from}",
        f"lags {_lags(record, 'lags', record.lags)}",
        f"target lags {_lags(record, 'target_lags', record.target_lags)}",
    ]
    for key, name in (("season", "target"), ("candidate_season", "candidates")):
        if months := record.settings.get(key):
            parts.append(f"{name} {during(months)}")
    if record.classes:
        parts.append(f"classes {listing(record.classes)}")
    if record.settings.get("log_target"):
        parts.append("on the target's log")
    unused = record.lags[0] == 0 and not record.is_nowcast
    return "; ".join(parts) + "." + " Forecasts and scores do not use lag 0." * unused


def _lags(record: Record, key: str, lags: tuple[int, ...]) -> str:
    return (lag_list(lags) or "none") + " (chosen)" * (record.settings.get(key) == "auto")


def gain(record: Record) -> list[str]:
    horizon = record.settings.get("horizon", 1)
    if not record.selected or record.gain.low is None or overlaps(record, horizon):
        return []
    value, low, high = map(number, astuple(record.gain))
    return [
        f"Gain in {METRICS[record.headline_metric]} over the target's past alone: {value} "
        f"(95% interval {low} to {high})."
    ]
