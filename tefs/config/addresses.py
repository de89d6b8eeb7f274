"""Where a study's alerts go, which must be known even when its file has a mistake in it."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Self

from tefs.config.study import Study

NOTIFY = "TEFS_NOTIFY"
"""More Apprise addresses, separated by spaces."""
SERVED_STUDY = "TEFS_SERVED_ALERTS"
"""`tefs serve` passes its runs the addresses that it began with, in case the file is lost."""
_KEYS = ("webhook", "notify")
_MOST_BYTES = 2**24
_ADDRESS_OR_WORD = re.compile(
    r"""(?P<quote>["'])(?P<quoted>\w+://.*?)(?P=quote)|(?P<plain>\w+://\S+)|(?P<word>\w+)"""
)


@dataclass(frozen=True, repr=False)
class Addresses:
    study: str
    webhook: list[str] = field(default_factory=list)
    notify: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, study: Study) -> Self:
        keys = study.alerts
        webhook = [keys.webhook.get_secret_value()] if keys.webhook else []
        notify = [address.get_secret_value() for address in keys.notify]
        return cls(study.name, webhook, _with_variable(notify))

    @classmethod
    def salvaged(cls, path: Path) -> Self:
        """From a file that cannot be read as a study. No copy of a token is ever kept on disk."""
        text = ""
        with suppress(OSError), path.open("rb") as file:
            content = file.read(_MOST_BYTES)
            is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
            text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
        text = re.sub(r"(^|\s)#.*", "", text)
        found = _by_key(text) or _by_key(os.environ.get(SERVED_STUDY, ""))
        name = re.search(r"""^name: +["']?(.*?)["']?\s*$""", text, re.MULTILINE)
        notify = _with_variable(found.get("notify", []))
        return cls(name[1] if name else path.stem, found.get("webhook", []), notify)

    def as_text(self) -> str:
        """In a form that `salvaged` reads."""
        return " ".join(["webhook", *self.webhook, "notify", *self.notify])


def _by_key(text: str) -> dict[str, list[str]]:
    """Each address belongs to the word before it, however that is indented or slightly misspelt."""
    found: dict[str, list[str]] = {}
    spellings, end = [""], 0
    for match in _ADDRESS_OR_WORD.finditer(text):
        if word := (match["word"] or "").lower():
            # A stray mark may have cut the key in two.
            is_rest = match.start() == end + 1 and text[end] != "\n"
            spellings, end = [word, spellings[0] * is_rest + word], match.end()
            continue
        keys = (key for one in spellings for key in get_close_matches(one, _KEYS, 1, cutoff=0.7))
        if key := next(keys, None):
            found.setdefault(key, []).append(match["quoted"] or match["plain"].rstrip(",]}\"'"))
    return found


def _with_variable(addresses: list[str]) -> list[str]:
    return list(dict.fromkeys([*addresses, *os.environ.get(NOTIFY, "").split()]))
