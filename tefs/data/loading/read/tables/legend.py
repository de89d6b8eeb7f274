"""What the prose around a table says of its columns: meanings, units and missing codes."""

import re

from tefs.data.loading.read.names import is_named
from tefs.data.loading.read.tables.header import is_unit

_LONGEST_LINE = 600
_MENTIONS_MISSING = re.compile(r"missing|no[ _-]?data|fill[ _]?value|fehl|manquant", re.IGNORECASE)
_CODE = re.compile(r"(?<![\w.-])(?:(?:-\d+|9{3,}|8{3,})(?:\.\d+)?|99\.9+(?! ?%))(?![\w-])")
_ENTRY = re.compile(r"(?:\d+- ?\d+ +)?(?P<name>\w.*?)(?:[=:;,\t]|  | - )(?P<text>.+)")
_CONTINUED = re.compile(r"\n {6,}(?![^\n]{0,20}[=:])")
# In brackets, after 'in', or as the last field.
_UNIT_PLACES = (r"[(\[](?:in )?([^()\[\]]+)[)\]]", r"\bin ((?:0\.0*1 )?[^\s,;)]+)", r"([^;,\t]+)$")
_UNIT_IN_NAME = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_UNIT_KEY = r"units?(_of_measure(ment)?)?|einheit|enhe[td]|eenheid|unite|unidad(es)?|unita"
_MEANING_KEY = r"(parameter|variable|quantity)(_?name)?|.*zeitreihe"


def declared_codes(above: list[str], footer: list[str]) -> tuple[float, ...]:
    declaring = [line for line in above + footer if _MENTIONS_MISSING.search(line)]
    declaring += [line for line in footer[:1] if _CODE.fullmatch(line.strip(" \t,;"))]
    return tuple(float(code) for line in declaring for code in _CODE.findall(line))


def read_legend(preamble: list[str]) -> dict[str, str]:
    """The text after each name, from lines such as 'RH = daily rain (in 0.1 mm)'."""
    text = "\n".join(line[:_LONGEST_LINE].replace('"', "").lstrip("#%!/") for line in preamble)
    legend = {}
    for line in _CONTINUED.sub(" ", text).split("\n"):
        entry = _ENTRY.match(line[:_LONGEST_LINE].strip())
        if entry and re.search(r"[^\W\d]|%", entry["text"]):
            # As in 'series,units,mm'.
            if (inner := _ENTRY.match(entry["text"])) and is_named(inner["name"], _UNIT_KEY):
                entry = inner
            legend[entry["name"].strip()] = entry["text"].strip(" \t=:;,")
    return legend


def meaning_and_unit(
    legend: dict[str, str], name: str, is_alone: bool
) -> tuple[str | None, str | None]:
    """A table's only series is also what lines such as 'Unit: mm' speak of."""

    def stated(key: str) -> str | None:
        return next((legend[each] for each in legend if is_alone and is_named(each, key)), None)

    meaning = legend.get(name) or stated(_MEANING_KEY)
    texts = [text for text in (legend.get(name), stated(_UNIT_KEY), meaning) if text]
    found = (each for text in texts for place in _UNIT_PLACES for each in re.findall(place, text))
    in_name = [each.strip(" .") for each in _UNIT_IN_NAME.findall(name)]
    known = filter(is_unit, [*in_name, *(each.strip(" .") for each in found if each.strip("1- "))])
    # Brackets may as well hold a place or a source.
    like_units = (each for each in in_name if re.search(r"[/°%²³^]|-\d", each))
    return meaning, next(known, next(like_units, None))
