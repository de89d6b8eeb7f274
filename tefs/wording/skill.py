"""The skill that is quoted of a forecast: against which rival, and at which leads."""

from tefs.store.record import Record

Scores = dict[str, float | None]
_SHORTEST_MONTH = 28


def has_long_steps(record: Record) -> bool:
    """From month to month the last value is often a poor guess, and beating it proves little."""
    return record.data.step_days >= _SHORTEST_MONTH


def overlaps(record: Record, lead: int) -> bool:
    """Whether part of the target's window has already happened, so many steps before its end."""
    return record.overlap is not None and lead < record.overlap.steps


def rival(record: Record, scores: Scores) -> str:
    """The last value; for long steps, the better of that and climatology."""
    over_last, over_usual = scores["skill_over_last_value"], scores["skill_over_climatology"]
    if not has_long_steps(record) or over_last is None or over_usual is None:
        return "last value"
    return "climatology" if over_usual < over_last else "last value"


def skill(record: Record, lead: int, scores: Scores) -> float | None:
    key = f"skill_over_{rival(record, scores).replace(' ', '_')}"
    return None if overlaps(record, lead) else scores[key]
