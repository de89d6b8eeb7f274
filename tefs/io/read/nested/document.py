"""Parse JSON, JSON Lines or XML into dictionaries, lists and texts."""

import json
import re
from datetime import datetime, timedelta
from typing import Any, NoReturn
from xml.parsers import expat

import pandas as pd

from tefs.io.read.field import Source

# WaterML 2 inside a SOAP envelope, the deepest that services send, has about 15 levels.
DEEPEST = 64
# XML has no lists, so an answer with one reading would not look like a series.
_ALWAYS_LISTED = ("value", "event", "point")
# Alone, half of a pair such as an emoji's is a text that cannot be stored.
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]\w\w")
_DURATION = re.compile(
    r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:\.0*)?S)?)?"
)
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def parse(text: str, source: Source) -> Any:
    """Numbers stay as they are written, since an id such as 0123 is not one."""
    is_json = source.decisions["format"] == "JSON"
    return _from_json(text, source) if is_json else _from_xml(text, source)


def refuse_depth(source: Source) -> NoReturn:
    raise source.error(
        f"the {source.decisions['format']} is nested more than {DEEPEST} deep, which no series "
        "needs. Check that it is the file that you meant."
    )


def _damaged(source: Source, cause: str, line: int, column: int) -> Exception:
    return source.error(
        f"this is not valid {source.decisions['format']} ({cause}, column {column}). "
        "If it was cut short, damaged or edited, fetch or save it again.",
        line,
    )


def _from_json(text: str, source: Source) -> Any:
    """Several documents in a row, as in JSON Lines or saved pages, make a list."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    text, documents, at = _SURROGATE.sub(r"\\ufffd", text), [], 0
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, at)) and gap.end() < len(text):
            document, at = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise _damaged(source, error.msg.removesuffix(" at"), error.lineno, error.colno) from None
    except RecursionError:
        refuse_depth(source)
    return documents[0] if len(documents) == 1 else documents


def _from_xml(text: str, source: Source) -> Any:
    """An element becomes its attributes and children, with any text beside them as `value`."""
    opened: list[tuple[dict[str, Any], list[str]]] = [({}, [])]

    def start(_: str, attributes: dict[str, str]) -> None:
        if len(opened) > DEEPEST:
            refuse_depth(source)
        own = (name for name in attributes if not name.startswith(("xmlns", "xsi:")))
        opened.append(({name.rpartition(":")[2]: attributes[name] for name in own}, []))

    def end(tag: str) -> None:
        children, texts = opened.pop()
        content, name, siblings = "".join(texts).strip(), tag.rpartition(":")[2], opened[-1][0]
        if children and content:
            children.setdefault("value", content)
        if name == "MeasurementTimeseries":
            _date_points(children, source)
        if name not in siblings:
            is_listed = children and name in _ALWAYS_LISTED
            siblings[name] = [children] if is_listed else children or content
        elif isinstance(siblings[name], list):
            siblings[name].append(children or content)
        else:
            siblings[name] = [siblings[name], children or content]

    def refuse_entities(*_: object) -> NoReturn:
        raise source.error(
            "the XML has entities or other declarations, which could expand without limit or "
            "point to other files. Save it without its <!DOCTYPE ...>.",
            parser.CurrentLineNumber,
        )

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda content: opened[-1][1].append(content)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_entities
    parser.SkippedEntityHandler = refuse_entities
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise _damaged(source, expat.ErrorString(error.code), error.lineno, error.offset) from None
    return opened[0][0]


def _date_points(series: dict[str, Any], source: Source) -> None:
    """WaterML 2 may give a base time and a spacing in place of each point's time."""
    metadata, points = series.get("metadata"), series.get("point")
    said = next(iter(metadata.values())) if isinstance(metadata, dict) else None
    if not (isinstance(said, dict) and "baseTime" in said and isinstance(points, list)):
        return
    try:
        start, spacing = datetime.fromisoformat(said["baseTime"]), said["spacing"]
        parts = _DURATION.fullmatch(spacing).groups("0")  # type: ignore[union-attr]
        years, months, days, hours, minutes, seconds = map(int, parts)
        step = timedelta(days, seconds, minutes=minutes, hours=hours)
        for at, point in enumerate(points):
            time = start + at * step
            if years or months:
                time += pd.DateOffset(months=at * (12 * years + months))
            if isinstance(point, dict) and isinstance(pair := point.get("MeasurementTVP"), dict):
                pair.setdefault("time", time.isoformat())
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise source.error(
            "a series' baseTime and spacing give no dates. Write them like 2001-01-31T00:00:00Z "
            "and PT15M."
        ) from None
