"""A record as numbers and table cells, the same in the terminal and in the report."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from math import floor, isclose, log10
from typing import Any

from tefs.errors import listing
from tefs.forecasting.summary import BAND, Issued, Tested
from tefs.selection.result import Driver, Group, PartRow
from tefs.selection.steps import outcomes, ranked
from tefs.store.record import Record
from tefs.wording.skill import Scores, has_long_steps, overlaps, rival, skill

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
_IN_UNITS = ("rmse", "mae")
_DAYS_IN = {"year": 365.25, "month": 30.44, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}
SAME_SEASON = "same season"
_LEAST_VERIFIED = 20
_RIVALS_SHOWN = 3
_MONTHS: tuple[str, ...] = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
)
_MONTHS += ("September", "October", "November", "December")


def headings(rows: Sequence[Row]) -> list[str]:
    """Of the columns that have anything in them."""
    columns = dict.fromkeys(heading for row in rows for heading in row)
    return [key for key in columns if any(row.get(key) not in (None, "") for row in rows)]


def number(value: float | None, decimals: int = 3) -> str:
    if value is None:
        return "n/a"
    return f"{value:z.{decimals}f}" if abs(value) < 1000 else f"{value:.4g}"


def score(value: float | None) -> str:
    return number(value, 2)


def amount(value: float, spread: float = 0) -> str:
    """To three digits, or else to two of its `spread` or of itself, whichever is finer."""
    size = 10 * min(spread, abs(value) or spread) or abs(value)
    if not value or not 1e-5 < size < 1e9:
        return f"{value:z.3g}"
    written = f"{value:z,.{max(2 - floor(log10(size)), 0)}f}"
    return written if spread or "." not in written else written.rstrip("0").rstrip(".")


def readable(units: str | None) -> str | None:
    """As a hydrologist writes them: m3 s-1 and m**3 s**-1 become m³/s."""
    if not units:
        return None
    units = re.sub(r"(?<=[A-Za-z])(\*\*|\^)", "", units)
    units = re.sub(r"^deg(rees?)?[ _]?(C|Celsius)\b", "°C", units)
    units = re.sub(r"[ .]([A-Za-z]+)-([123])\b", lambda per: f"/{per[1]}{per[2].strip('1')}", units)
    return re.sub(r"\b(k?m|cm|ft)([23])\b", lambda power: power[1] + "²³"[power[2] == "3"], units)


def p_value(value: float | None) -> str:
    if value is None:
        return ""
    return "<1e-15" if value < 1e-15 else f"{value:.2g}"


def degrees(sides: str, value: float) -> str:
    """Such as 160°E. The equator, Greenwich and the date line have no side."""
    value = round((value + 180) % 360 - 180, 5)
    return f"{abs(value):g}°" + sides[int(value > 0)] * (abs(value) not in (0, 180))


def moment(stamp: str) -> str:
    return f"{stamp[:10]} {stamp[11:16]} UTC"


def time_unit(step_days: float) -> tuple[int, str]:
    """The longest unit of which a step is about a whole number, and that number."""
    for unit, days in _DAYS_IN.items():
        if (count := round(step_days / days)) and isclose(count * days, step_days, rel_tol=0.04):
            return count, unit
    return 1, "step"


def span(steps: int, step_days: float) -> str:
    per_step, unit = time_unit(step_days)
    return f"{steps * per_step:,} {unit}{'' if steps * per_step == 1 else 's'}"


def by_share(record: Record) -> list[Driver]:
    return sorted(record.drivers, key=lambda driver: -(driver.share or 0))


def found(record: Record) -> str:
    return listing(driver.feature for driver in by_share(record)) or "none"


def share(driver: Driver) -> str:
    return "" if driver.share is None else f"{driver.share:.0%}"


def first_test(record: Record) -> Tested | None:
    """Of the shortest lead. The first format stored none."""
    return record.forecast.tested[0] if record.forecast else None


def headline(record: Record) -> Row:
    if not (test := first_test(record)):
        heading = f"{METRICS[record.headline_metric]}, least squares"
        return {heading: number(record.headline("selected"))}
    own, metric = test.scores["selected"], "brier" if record.classes else "nse"
    return _skills(record, test, "autoregression") | {METRICS[metric]: score(own[metric])}


def skill_cells(record: Record, lead: int, scores: Scores) -> Row:
    """With the rival, where there is a choice of one."""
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


def months_apart(record: Record) -> int | None:
    """From the end of the candidates' season to the end of the target's, if it is at lag 0."""
    if not (season := record.settings.get("season")) or record.lags[0]:
        return None
    earlier = record.settings.get("candidate_season") or season
    return (_runs(season)[-1][-1] - _runs(earlier)[-1][-1]) % 12


def ahead(record: Record, lead: int) -> str:
    """With one row a year, the target may follow its drivers by far less than a step."""
    if (months := months_apart(record)) is None:
        return span(lead, record.data.step_days)
    months += 12 * (lead - 1)
    return span(months, _DAYS_IN["month"]) if months else SAME_SEASON


def lag_list(lags: Sequence[int]) -> str:
    return (
        f"{lags[0]} to {lags[-1]}"
        if len(lags) > 2 and lags[-1] - lags[0] < len(lags)
        else listing(lags)
    )


def lasts(driver: Driver, step_days: float) -> str:
    """Only as precisely as the data allow. Earlier releases stored no interval."""
    if driver.duration is None:
        return ""
    low, high = driver.duration_interval or (driver.duration, driver.duration)
    if high is None:
        return f"at least {span(_rounded(low), step_days)}"
    if not high:
        return f"under {span(1, step_days)}"
    low, high = _rounded(low), _rounded(high)
    shortest = span(low, step_days)
    return (
        f"about {shortest}" if low == high else f"{shortest.split()[0]} to {span(high, step_days)}"
    )


def _rounded(steps: int) -> int:
    return int(float(f"{steps:.2g}"))


def _runs(months: Sequence[int]) -> list[list[int]]:
    """Of consecutive months, over the new year too."""
    starts = [month for month in months if (month - 2) % 12 + 1 not in months] or months[:1]
    years = ([(start + later - 1) % 12 + 1 for later in range(12)] for start in starts)
    return [list(takewhile(months.__contains__, year)) for year in years]


def during(months: Sequence[int]) -> str:
    """Such as "from December to February and in June"."""
    runs = [[_MONTHS[month - 1] for month in run] for run in _runs(months)]
    return " and ".join(f"from {r[0]} to {r[-1]}" if r[1:] else f"in {r[0]}" for r in runs)


def acts_when(record: Record, driver: Driver) -> str:
    if driver.months:
        return during(driver.months)
    return f"while {record.target} is {driver.state}" if driver.state and not record.classes else ""


def ranged(value: float | None, bounds: tuple[float, float] | None, form: str = "z.3f") -> str:
    """With its 90% interval."""
    if value is None:
        return ""
    wide = bounds is not None and bounds[0] < bounds[1]
    ends = " to ".join(format(end, form).rstrip("%") for end in bounds or ())
    return f"{value:{form}}" + f" ({ends})" * wide


def _portion(own: Driver | Group | PartRow) -> Row:
    return {
        "Share": ranged(own.share, own.share_interval, ".0%"),
        "Information (nats)": ranged(own.information, own.information_interval),
    }


def _stability(record: Record, driver: Driver) -> str:
    """Neighbouring cells split the vote, so a cell has that of its region."""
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


def band_of(forecast: Issued) -> list[str]:
    """The median between the 90% band's edges, with the digits that the band's width warrants."""
    low, median, high = ((forecast.quantiles or {})[level] for level in BAND)
    return [amount(value, high - low) for value in (low, median, high)]


def chances(by_class: dict[str, float]) -> str:
    """In the classes' own order, so that a row of forecasts can be read down."""
    return ", ".join(f"{name} ({chance:.0%})" for name, chance in by_class.items())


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


def worth_rows(record: Record) -> list[Row]:
    """What the drivers are worth: the skill with them, without them, and with all candidates."""
    return [
        {"Ahead": ahead(record, test.lead)}
        | _skills(record, test, "autoregression", "all")
        | _forecast_scores(record, test.lead, test.scores["selected"])
        for test in (record.forecast.tested if record.forecast else ())
    ]


def verified_rows(record: Record) -> list[Row]:
    """A ratio of a few errors can be anything, so skill waits until there are enough."""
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


def _forecast_scores(record: Record, lead: int, scores: Scores) -> Row:
    row: Row = {}
    if "skill_over_climatology" in scores:
        over = score(scores["skill_over_climatology"])
        row["Over climatology"] = "overlap" if overlaps(record, lead) else over
    for key in (key for key in ("mae", "brier", "nse", "kge") if key in scores):
        row |= _metric(key, scores[key], record.units)
    inside = scores.get("coverage")
    return row | {"In the band": "" if inside is None else f"{inside:.0%}"}
