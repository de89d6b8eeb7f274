"""A record as the rows of tables, which the terminal and the report both show."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from tefs.forecasting.summary import Issued, Tested
from tefs.selection.result import Driver, Group, PartRow
from tefs.selection.steps import outcomes, ranked
from tefs.store.record import Record
from tefs.wording.drivers import by_share, lasts
from tefs.wording.forecasts import METRICS, band_of
from tefs.wording.formats import (
    amount,
    chances,
    lag_list,
    number,
    p_value,
    percent,
    ranged,
    readable,
    score,
)
from tefs.wording.skill import Scores, ahead, first_test, has_long_steps, overlaps, rival, skill

Row = dict[str, Any]
"""A table's cells, by their headings."""
_MODELS = {
    "selected": "With the drivers",
    "autoregression": "Target's past alone",
    "all": "All candidates",
    "persistence": "Last value",
    "boosted": "With the drivers, boosted trees",
    "boosted_autoregression": "Past alone, boosted trees",
}
_IN_UNITS = ("rmse", "mae")
_COUNTS = ("hits", "misses", "false_alarms")
_LEAST_VERIFIED = 20
_RIVALS_SHOWN = 3


def headings(rows: Sequence[Row]) -> list[str]:
    """The headings of the columns that are not empty."""
    columns = dict.fromkeys(heading for row in rows for heading in row)
    return [key for key in columns if any(row.get(key) not in (None, "") for row in rows)]


def headline(record: Record) -> Row:
    """The few scores that stand beside a basin in a list of basins or runs."""
    if not (test := first_test(record)):
        heading = f"{METRICS[record.headline_metric]}, least squares"
        return {heading: number(record.headline("selected"))}
    own, metric = test.scores["selected"], "brier" if record.classes else "nse"
    return _skills(record, test, "autoregression") | {METRICS[metric]: score(own[metric])}


def skill_cells(record: Record, lead: int, scores: Scores) -> Row:
    """The skill, and its baseline where that may be either the last value or climatology."""
    value = skill(record, lead, scores)
    named = has_long_steps(record) and value is not None
    return {
        "Skill": "overlap" if overlaps(record, lead) else score(value),
        "Against": rival(record, scores) if named else "",
    }


def _skills(record: Record, test: Tested, *others: str) -> Row:
    names = {"autoregression": "Without drivers", "all": "With all"}
    cells = {model: skill_cells(record, test.lead, own) for model, own in test.scores.items()}
    return cells["selected"] | {names[model]: cells[model]["Skill"] for model in others}


def _portion(own: Driver | Group | PartRow) -> Row:
    return {
        "Share": ranged(own.share, own.share_interval, ".0%"),
        "Information (nats)": ranged(own.information, own.information_interval),
    }


def _stability(record: Record, driver: Driver) -> str:
    """A grid cell gets its region's stability, since resamples often pick a neighbouring cell."""
    for region in record.regions:
        if region.driver == driver.feature:
            return f"{region.stability:.0%} (region)"
    return "" if record.stability is None else f"{record.stability.get(driver.feature, 0):.0%}"


def driver_rows(record: Record) -> list[Row]:
    step = record.data.step_days
    chance = f" the chance of '{record.classes[1]}'" if record.classes else ""
    return [
        {
            "Driver": f"{driver.feature} (always)" if driver in record.always else driver.feature,
            "Group": driver.group,
            **_portion(driver),
            "Effect": "withheld"
            if driver.sign_withheld
            else driver.shape + chance * abs(driver.sign),
            "Lags": "within " * driver.lag_is_range + lag_list(driver.lags),
            "Lasts": lasts(driver, step),
            "TE (nats)": number(driver.te),
            "p": p_value(driver.p_value),
            "Stability": _stability(record, driver),
            "Invariance p": p_value(driver.invariance_p),
        }
        for driver in [*by_share(record), *record.always]
    ]


def group_rows(record: Record) -> list[Row]:
    ordered = sorted(record.groups, key=lambda group: -group.share)
    return [{"Group": group.name, **_portion(group)} for group in ordered]


def part_rows(record: Record) -> list[Row]:
    return [
        {
            "Series": row.feature,
            "Part": row.part,
            "Selected": "yes" if row.selected else "no",
            **_portion(row),
            "Effect": row.shape,
            "Linear effect": ranged(row.effect, row.effect_interval),
            "Differs, p": p_value(row.differs_p) * (not before or before.feature != row.feature),
        }
        for before, row in zip([None, *record.comparison], record.comparison, strict=False)
    ]


def same_step_rows(record: Record) -> list[Row]:
    return [
        {"Same step": link.feature, "TE (nats)": number(link.te), "Direction": link.direction}
        for link in record.same_step
    ]


def round_rows(record: Record) -> list[Row]:
    return [
        {
            "Round": at,
            "Outcome": outcome,
            "TE (nats)": number(step.te),
            "p": p_value(step.p_value),
            "Runners-up (TE)": ", ".join(
                f"{name} {number(step.scores[name])}" for name in ranked(step)[1:][:_RIVALS_SHOWN]
            ),
        }
        for at, (step, outcome) in enumerate(outcomes(record.steps, record.declined), 1)
    ]


def _metric(key: str, value: float | None, units: str | None, decimals: int = 2) -> Row:
    if key not in _IN_UNITS:
        return {METRICS[key]: number(value, decimals)}
    heading = f"{METRICS[key]} ({readable(units)})" if units else METRICS[key]
    return {heading: number(None) if value is None else amount(value)}


def score_rows(record: Record) -> list[Row]:
    units = "of the log" if record.settings.get("log_target") else record.units
    return [
        {"Least squares": _MODELS[model]}
        | {h: cell for key in own for h, cell in _metric(key, own[key], units, 3).items()}
        for model, own in record.scores.items()
    ]


def forecast_cells(forecast: Issued, units: str | None) -> Row:
    """`forecast` may also be an entry of `tefs predict`, which has the same fields."""
    row: Row = {"Lead": forecast.lead, "For": forecast.time}
    if forecast.probabilities:
        row["Forecast"] = chances(forecast.probabilities)
    elif forecast.quantiles:
        low, median, high = band_of(forecast)
        row |= {"Forecast": median, "90% band": f"{low} to {high}", "Units": readable(units)}
    elif forecast.value is not None:
        row |= {"Forecast": f"{forecast.value:.5g}", "Units": readable(units)}
    row |= {f"Chance of {name}": percent(own) for name, own in (forecast.levels or {}).items()}
    return row | {"Why not": forecast.error}


def forecast_rows(issued: Sequence[Issued], units: str | None) -> list[Row]:
    rows = [forecast_cells(forecast, units) for forecast in issued]
    for row, (before, own) in zip(rows[1:], pairwise(issued), strict=True):
        if own.error and own.error == before.error:
            row["Why not"] = "As above."
    return rows


def skill_rows(record: Record) -> list[Row]:
    """What the drivers are worth: the skill with them, without them, and with all candidates."""
    return [
        {"Ahead": ahead(record, test.lead)}
        | _skills(record, test, "autoregression", "all")
        | _forecast_scores(record, test.lead, test.scores["selected"])
        for test in (record.forecast.tested if record.forecast else ())
    ]


def verified_rows(record: Record) -> list[Row]:
    """Scores of issued forecasts. Skill is withheld until enough of them have been checked."""
    rows = []
    for own in record.forecast.verified if record.forecast else ():
        scores, cells = own.scores, skill_cells(record, own.lead, own.scores)
        if own.rows < _LEAST_VERIFIED:
            scores = {key: scores[key] for key in ("mae", "brier", "coverage") if key in scores}
            if not overlaps(record, own.lead):
                cells = {"Skill": f"needs {_LEAST_VERIFIED}", "Against": ""}
        checked = {"Ahead": ahead(record, own.lead), "Forecasts checked": own.rows}
        rows.append(checked | cells | _forecast_scores(record, own.lead, scores))
    return rows


def level_rows(by_lead: Sequence[tuple[Row, dict[str, Scores]]]) -> list[Row]:
    """From the cells that name each lead, and its scores by level."""
    return [
        lead
        | {"Level": name, "Brier score": number(own["brier"], 4)}
        | {"Climatology's Brier score": number(own["brier_of_climatology"], 4)}
        | {key.replace("_", " ").capitalize(): f"{own[key]:.0f}" for key in _COUNTS}
        for lead, levels in by_lead
        for name, own in levels.items()
    ]


def tested_level_rows(record: Record) -> list[Row]:
    tested = record.forecast.tested if record.forecast else ()
    return level_rows([({"Ahead": ahead(record, own.lead)}, own.levels) for own in tested])


def _forecast_scores(record: Record, lead: int, scores: Scores) -> Row:
    row: Row = {}
    if "skill_over_climatology" in scores:
        over = score(scores["skill_over_climatology"])
        row["Over climatology"] = "overlap" if overlaps(record, lead) else over
    for key in (key for key in ("mae", "brier", "nse", "kge") if key in scores):
        row |= _metric(key, scores[key], record.units)
    inside = scores.get("coverage")
    return row | {"In the band": "" if inside is None else f"{inside:.0%}"}
