"""From bytes to text."""

import codecs
import re

from tefs.io.read.field import Source
from tefs.settings import setting

# UTF-32 comes first, since its mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


# Fixed-width exports pad texts with NUL. Anywhere else it is a sign of damage.
_PADDING = re.compile(r"(?<=[^\d\s\0.,;-])\0+(?=[\s,;\"]|$)")


def decode(raw: bytes, source: Source) -> str:
    """The text, with one kind of line end."""
    encoding = source.options.encoding or _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise source.error(
            f"'{encoding}' is not an encoding. Set {setting('encoding')} to one such as cp1252."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise source.error(
                f"byte {getattr(error, 'start', 0)} is not valid {encoding}. "
                f"The file is damaged, or needs another {setting('encoding')}."
            ) from None
        encoding = "cp1252"
        text = raw.decode(encoding, errors="replace")
        source.warn(f"not UTF-8, so read as cp1252; if names look wrong, set {setting('encoding')}")
    source.decisions["encoding"] = encoding or "utf-8"
    # DOS programs end a file with Ctrl-Z; joined files have marks in the middle.
    text = text.rstrip("\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        text = _PADDING.sub("", text)
    if "\0" in text:
        raise source.error(
            "this is binary data, not text. The file is damaged or in a format that is not read; "
            "save the series as CSV, xlsx, Parquet or NetCDF.",
            text.count("\n", 0, text.index("\0")) + 1,
        )
    return text


def _evident_encoding(raw: bytes) -> str | None:
    for marks, encoding in _MARKS.items():
        if raw.startswith(marks):
            return encoding
    head = raw[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None
