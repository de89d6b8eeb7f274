"""Times in the store are UTC, as ISO 8601 text that sorts."""

from datetime import UTC, datetime


def now() -> datetime:
    return datetime.now(UTC)


def stamp(time: datetime) -> str:
    return time.isoformat(timespec="seconds")
