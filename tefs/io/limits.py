"""Sizes past which input is refused, all well above real use."""

from tefs.errors import InputError

TABLE_BYTES = 2**30
DOCUMENT_BYTES = 2**28  # JSON and XML take more memory to parse.
UNPACKED_BYTES = 20 * 2**30
ARCHIVE_MEMBERS = 100_000
ARCHIVE_DEPTH = 3
COLUMNS = 50_000
TIME_STEPS = 20_000_000
GRID_CELLS = 100_000_000
VALUES = 500_000_000


def check_limit(place: str, count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{place}: {count:,} {what} are past the limit of {limit:,}. {remedy}")
