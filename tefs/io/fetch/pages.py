"""Find an answer's next page, and put its pages together as one file."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

from tefs.io.fetch.address import DownloadError
from tefs.io.read.formats import format_of

# Hub'Eau and Django's services, SensorThings, OData, and MET Norway's Frost.
_NEXT_KEYS = ("next", "@iot.nextLink", "@odata.nextLink", "nextLink")
# Where services keep the links, if not at the top.
_LINK_KEYS = ("links", "_links", "pagination", "paging", "meta")
_DATE = re.compile(rb"\d[-/.]\d\d?[-/.]\d|\d{8}")


def next_in_body(page: Path) -> str | None:
    if format_of(page) != "JSON":
        return None
    try:
        document = json.loads(page.read_bytes())
    except (ValueError, RecursionError):
        return None  # Whatever reads it next says what is wrong.
    if not isinstance(document, dict):
        return None
    for place in (document, *(document.get(key) for key in _LINK_KEYS)):
        links: list[Any] = []
        if isinstance(place, dict):
            links = [place.get(key) for key in _NEXT_KEYS]
        elif isinstance(place, list):
            # OGC API.
            links = [own for own in place if isinstance(own, dict) and own.get("rel") == "next"]
        for link in filter(None, links):
            link = link.get("href") if isinstance(link, dict) else link
            if not (isinstance(link, str) and re.search("[/?]", link)):
                raise DownloadError(
                    "it has more pages, but gives no address for the next. Ask for larger pages"
                )
            return link
    return None


def joined_pages(pages: list[Path], file: Path) -> None:
    """The readers judge a table as a whole, and a page may have few rows or none."""
    if len(pages) == 1:
        pages[0].rename(file)
    elif (kind := format_of(pages[0])) == "JSON":
        _join_documents(pages, file)
    elif kind == "text":
        _join_tables(pages, file)
    else:
        raise DownloadError(f"it has pages of {kind}, and only CSV and JSON can be joined")


def _join_documents(pages: list[Path], file: Path) -> None:
    whole = None
    for number, page in enumerate(pages, 1):
        try:
            # A service may end with 204 No Content.
            whole = _extended(whole, json.loads(page.read_bytes() or "null"))
        except (ValueError, RecursionError):
            raise DownloadError(f"page {number} is cut short, or is not like the first") from None
    file.write_text(json.dumps(whole))


def _extended(whole: Any, page: Any, depth: int = 0) -> Any:
    """Lists grow, and all else stays as the first page has it."""
    if whole is None or page is None:
        return page if whole is None else whole
    if isinstance(whole, list) and isinstance(page, list):
        whole += page
    elif isinstance(whole, dict) and isinstance(page, dict):
        lists = {key for key in whole if isinstance(whole[key], list | dict)} - {*_LINK_KEYS}
        if depth == 0 and lists.isdisjoint(page):
            raise ValueError("an error in place of a page")
        for key in lists:
            whole[key] = _extended(whole[key], page.get(key), depth + 1)
    elif depth == 0:
        raise ValueError("another kind of document")
    return whole


def _join_tables(pages: list[Path], file: Path) -> None:
    first = pages[0].read_bytes()
    if b"\0" in first:
        raise DownloadError("it has pages in UTF-16 or the like, which cannot be joined")
    heading = []
    for line in _without_comments(first):
        if _DATE.search(line):
            break
        heading.append(line)
    shutil.copyfile(pages[0], file)
    ends_in_break = first.endswith(b"\n")
    with file.open("ab") as output:
        for number, page in enumerate(pages[1:], 2):
            lines = _without_comments(content := page.read_bytes())
            has_heading = bool(heading) and lines[:1] == heading[:1]
            # Other columns under the first page's names would be misread.
            if lines and not has_heading and not _DATE.search(lines[0]):
                raise DownloadError(f"page {number} does not have the columns of the first")
            same = 0
            while same < min(len(heading), len(lines)) and lines[same] == heading[same]:
                same += 1
            if rows := lines[same:]:
                output.write(b"\n" * (not ends_in_break) + b"\n".join(rows))
                ends_in_break = content.endswith(b"\n")
                output.write(b"\n" * ends_in_break)


def _without_comments(content: bytes) -> list[bytes]:
    return [line for line in content.splitlines() if line.strip() and not line.startswith(b"#")]
