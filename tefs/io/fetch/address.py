"""An address as the user writes it, with its dates and tokens still to be filled in."""

import hashlib
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TypeGuard
from urllib.parse import quote, unquote

from tefs.errors import InputError

_PARTS = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]+)://((?P<login>[^/?#]*)@)?(?P<host>[^/?#]*)(?P<path>[^?#]*)"
    r"(?P<query>[^#]*)(#(?P<name>.*))?",
    re.IGNORECASE | re.DOTALL,
)
VARIABLE = re.compile(r"\$\{(\w+)\}")
# Other braces are left alone, since a query may hold JSON.
_BRACES = re.compile(r"(?<!\$)\{([a-z][^{}]*)\}", re.IGNORECASE)
_DATE = re.compile(
    r"(?P<word>since|today)((?P<days>[-+]\d{1,5})d)?( or (?P<first>\d{4}-\d\d-\d\d))?"
    r"(:(?P<format>%.*))?"
)
# A token belongs in a variable. One that is written out under a usual name is hidden all the same.
_WRITTEN_TOKEN = re.compile(
    r"(?<=[?&])((?:api[-_]?key|appid|(?:\w+[-_])*(?:token|secret|password|signature)|sig)=)"
    r"(?!\$\{)([^&#]+)",
    re.IGNORECASE,
)
# Provisional values are mostly corrected within weeks.
_DAYS_ASKED_AGAIN = 30
# Before nearly every gauge's record, and the first year that most services' dates can hold.
_FIRST_DATE = "1900-01-01"
# A file's name may have 255 bytes.
_LONGEST_NAME = 60


class DownloadError(Exception):
    """Says what happened, as a clause. It may hold a token until `Tokens.hidden` has seen it."""


def is_address(name: object) -> TypeGuard[str]:
    return isinstance(name, str) and _PARTS.fullmatch(name) is not None


@dataclass(frozen=True, repr=False)
class Address:
    text: str

    def __post_init__(self) -> None:
        for found in _BRACES.finditer(self.text):
            try:
                _date_for(found[1], date.today(), None)
            except (ValueError, OverflowError):
                raise InputError(
                    f"{self.label}: {found[0]} is not understood. Write {{today}}, {{today-7d}}, "
                    "{since} or {since or 1990-01-01}, with any format after a colon, as in "
                    "{since:%Y%m%d}. A token from the environment is written ${NAME}."
                ) from None

    def _part(self, name: str) -> str:
        found = _PARTS.fullmatch(self.text)
        assert found is not None
        return found[name] or ""

    @property
    def host(self) -> str:
        """With its port, if one is written."""
        return self._part("host").lower()

    @property
    def is_web(self) -> bool:
        return self._part("scheme").lower() in ("http", "https")

    @property
    def label(self) -> str:
        """For messages."""
        return _WRITTEN_TOKEN.sub(r"\1hidden", self._without_login)

    @property
    def _without_login(self) -> str:
        return self.text.replace(f"{self._part('login')}@", "", bool(self._part("login")))

    @property
    def written_tokens(self) -> list[str]:
        password = self._part("login").partition(":")[2]
        written = [password, *(token for _, token in _WRITTEN_TOKEN.findall(self.text))]
        return [unquote(token) for token in written if token and not VARIABLE.search(token)]

    @property
    def name(self) -> str:
        """Of its file: what follows a #, or else the end of its path."""
        path = _BRACES.sub("", VARIABLE.sub("", self._part("path")))
        name = self._part("name") or unquote(path.rstrip("/").rpartition("/")[2])
        return re.sub(r"[^\w.+ -]", "_", name)[-_LONGEST_NAME:].strip(". ") or "download"

    def copy_in(self, folder: Path) -> Path:
        """Where its copy is kept. It stays there when a token or a date changes."""
        key = hashlib.sha256(self._without_login.encode(errors="replace")).hexdigest()[:16]
        return folder / key / self.name

    @property
    def needs_last_date(self) -> bool:
        return "{since" in self.text

    def dated(self, today: date, last: date | None) -> str:
        """`last` is the date that the copy has reached, if there is a copy."""
        url = self.text.partition("#")[0]
        return _BRACES.sub(lambda found: _date_for(found[1], today, last), url)


def _date_for(text: str, today: date, last: date | None) -> str:
    found = _DATE.fullmatch(text)
    if found is None or (found["word"] == "today" and found["first"]):
        raise ValueError(text)
    if found["word"] == "today":
        day = today + timedelta(int(found["days"] or 0))
    elif last is None:
        day = date.fromisoformat(found["first"] or _FIRST_DATE)
    else:
        day = min(last, today) + timedelta(int(found["days"] or -_DAYS_ASKED_AGAIN))
        day = max(day, date.fromisoformat(found["first"]) if found["first"] else day)
    midnight = datetime(day.year, day.month, day.day)
    return quote(midnight.strftime(found["format"] or "%Y-%m-%d"), safe="/:")
