"""A forecast's lead time and the skill that is quoted for it, with the baseline of that skill."""

from tefs.forecasting.summary import Tested
from tefs.store.record import Record
from tefs.wording.formats import DAYS_IN, month_runs, span

Scores = dict[str, float | None]
SAME_SEASON = "same season"
_SHORTEST_MONTH = 28


def first_test(record: Record) -> Tested | None:
    """The test scores of the shortest lead. Records of the store's first format have none."""
    return record.forecast.tested[0] if record.forecast else None


def months_apart(record: Record) -> int | None:
    """The months from the end of the candidates' season to the end of the target's.

    None unless the study has a `season` and uses lag 0.
    """
    if not (season := record.settings.get("season")) or record.lags[0]:
        return None
    earlier = record.settings.get("candidate_season") or season
    return (month_runs(season)[-1][-1] - month_runs(earlier)[-1][-1]) % 12


def ahead(record: Record, lead: int) -> str:
    """A lead as a length of time. With one row a year it may be months, and not a whole step."""
    if (months := months_apart(record)) is None:
        return span(lead, record.data.step_days)
    months += 12 * (lead - 1)
    return span(months, DAYS_IN["month"]) if months else SAME_SEASON


def has_long_steps(record: Record) -> bool:
    """From month to month the last value is often a poor guess, and beating it proves little."""
    return record.data.step_days >= _SHORTEST_MONTH


def overlaps(record: Record, lead: int) -> bool:
    """Whether the target is a running total of which a part is already known at this lead."""
    return record.overlap is not None and lead < record.overlap.steps


def rival(record: Record, scores: Scores) -> str:
    """The baseline of the skill: the last value, or for long steps climatology if it is better."""
    over_last, over_usual = scores["skill_over_last_value"], scores["skill_over_climatology"]
    if not has_long_steps(record) or over_last is None or over_usual is None:
        return "last value"
    return "climatology" if over_usual < over_last else "last value"


def skill(record: Record, lead: int, scores: Scores) -> float | None:
    key = f"skill_over_{rival(record, scores).replace(' ', '_')}"
    return None if overlaps(record, lead) else scores[key]
