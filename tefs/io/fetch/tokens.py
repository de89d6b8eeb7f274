"""Tokens: taken from the environment, and kept out of messages, copies and other hosts."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from tefs.io.fetch.address import VARIABLE, DownloadError

# A shorter one, or one without letters, could also be a value in the data.
_DISTINCT = re.compile(r"(?=.*[^\W\d]).{8,}")


class Tokens:
    def __init__(self, written: Iterable[str] = ()) -> None:
        self._values = set(written)

    def filled(self, text: str, in_url: bool = False) -> str:
        """With the value of each ${NAME}, which counts as a token from now on."""

        def value(found: re.Match[str]) -> str:
            if not (token := os.environ.get(found[1], "").strip()):
                raise DownloadError(f"the environment variable {found[1]} is not set")
            if not (token.isascii() and token.isprintable()):
                raise DownloadError(f"the variable {found[1]} holds a character that no token has")
            self._values.add(token)
            return quote(token, safe="") if in_url else token

        return VARIABLE.sub(value, text)

    def are_in(self, text: str) -> bool:
        return self.hidden(text) != text

    def hidden(self, text: str) -> str:
        for token in sorted(self._values, key=len, reverse=True):
            spelt = "".join(map(_spellings, token))
            pattern = spelt if _DISTINCT.fullmatch(token) else rf"(?<==){spelt}(?![\w.])"
            text = re.sub(pattern, "hidden", text)
        return text

    def hide_in(self, file: Path) -> None:
        """A service may repeat the request in its answer. The file must be text."""
        if self._values:
            file.write_bytes(self.hidden(file.read_bytes().decode("latin-1")).encode("latin-1"))


def _spellings(mark: str) -> str:
    """A pattern for it as it is, in an address, in an address within another, and in JSON."""
    code = f"{ord(mark):02x}"
    return mark if mark.isalnum() else rf"(?i:\\?{re.escape(mark)}|%(?:25)?{code}|\\u00{code})"
