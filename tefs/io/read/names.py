"""What the name or the description of a column or variable says about it."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from tefs.settings import matches

_PLACE = (
    r"(basin|catchment|watershed|station|stn|sta|site|gauge|gage|estacion|estacao|huc\d*"
    r"|(monitoring_)?location)s?"
)
_NUMBER = r"(id|ids|no|nr|num|number|nummer|code|codigo|cd|name)"
TIME = re.compile(
    r"(.*_)?(dates?|datum|datetime|times?|timestamp|fecha|zeit|zeitstempel|dato|"
    r"yyyy_?mm(_?dd)?(hh)?)(_.*)?|data|day|period|month|year_?month|ym|ymd|dt"
)
END_OF_PERIOD = r"(.*_)?(end|ending|to|till|until|bis|fin)(_.*)?"
BASIN = re.compile(rf"n?{_PLACE}(_?{_NUMBER})?|(id|code|num)_{_PLACE}|id|name")
IDENTIFIER = re.compile(
    rf"{BASIN.pattern}|.*_id(entifier)?|id_.*|.*_{_PLACE}_{_NUMBER}|souid|comid|objectid|fid"
)
QUANTITY = re.compile(
    r"(variable|var|parameter|param|element|measure|quantity)(_?(name|code|cd|id))?"
    r"|(sensor|measurement|observation|data)_?type|grandeur_hydro(_elab)?"
)
UNIT = r"units?(_of_measure(ment)?)?|ts_unitsymbol|einheit|enhe[td]|eenheid|unite|unidad(es)?|unita"
FLAG = re.compile(
    r"(.*_)?(.?flags?|qc|qa|qf|qn|qual|qualit[aey][a-z]*|[ck]alidad|kvalitet|kwaliteit|"
    r"qualifiers?|reliability|approval|validity|grade|cd|q?code|statu[st]|attributes|completeness)(_.*)?"
    r"|(summary|detailed)qa|interpolation_type|.*_symbol_(en|fr)"
)
# The quality words of satellite products pack several flags, and so take many values.
BIT_FIELD = re.compile(
    r"(.*_)?(detailedqa|vi_quality|fpar[a-z]+_qc|bitmask)|qa_(pixel|radsat|aerosol|band|\d+)|qc_(day|night)"
)
# Entries that show a column to name variables, where its own name does not.
MEASUREMENT = re.compile(
    r"t(max|min|avg|mean|obs)|prcp|snwd|precip(itation)?|rain(fall)?|temp(erature)?|(stream)?flow"
    r"|discharge|stage|runoff"
)
# Names and units of what may well fall just below zero.
SIGNED = re.compile(
    r".*(temp|anom|celsius|change|diff|delta|balance|sst).*|(.*_)?(log\d*|ln|deg_?[cf]|dew)(_.*)?"
    r"|t(a|as|g|n|x|air|avg|mean|2m|d|w|soil)?_?(min|max)?(_.*)?|(.*_)?[cf]"
)
RAIN = (
    r"prec(?!is)|prcp|(?<![dg])(?<!ter)rain"
    r"|niederschlag|neerslag|nederb|nedb|pluie|lluvia|chuva|pioggia"
)
RAIN_NAMES = "p|pr|pp|ppt|pcp|tp|rr|rsk"
_FLOW = r"(stream)?flow|discharge|abfluss|debit|caudal|vazao|portata|q_?obs|qmm"
MEAN_TEMPERATURE = re.compile(
    r"^(?!.*(dew|soil|water|sea|skin)).*temp|^(t|t2m|tas|tg|tair|tavg|tmean)(_|$)"
)
ROW_NUMBER = re.compile(r"column_\d+|unnamed_\d+|(system_)?index(_level_0)?|row|record|n|no|nr|x|")

# The names of each part of a date, and the range of its values.
DATE_PARTS = {
    "year": (r"year|years|yr|yyyy|yy|jahr|annee|ano|anno|jaar", 1, 9999),
    "month": (r"month|mnth|mon|mo|mth|mm|m|monat|mois|mes|mese|maand|seas|season", 1, 12),
    "day": (r"day|dy|dd|da|d|tag|jour|dia|giorno|dag|day_of_month", 1, 31),
    "day of year": (r"doy|yday|jday|jd|ddd|day_?of_?(the_)?year|julian(_?day)?|day", 1, 366),
    "hour": (r"hour|hr|hh|hh24|stunde|heure|hora|ora", 0, 24),
    "minute": (r"minute|min|mi|mn|mm", 0, 59),
}
# Parts that no measurement is named after.
SPARE_DATE_PART = re.compile(
    r"year|yr|yyyy|month|mnth|mo|day|dy|doy|yday|jday|hour|minute|week|weekday|quarter|jahr|monat"
    r"|day_?of_?(year|week|month)|julian_?day|wy|datesec|obs_?time"
    r"|(water|hydro(logic(al)?)?|season(al)?|calendar|decimal)_?year|(month|season|week)_number"
    r"|(local|utc|lst|obs)_(year|month|day|hour|minute)|(year|month|day|hour|minute)_(local|utc|lst)"
)

_MONTH_NAMES = (
    "jan ene gen", "feb fev", "mar mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_MONTHS = {stem: n for n, stems in enumerate(_MONTH_NAMES, 1) for stem in stems.split()}
# Overlapping seasons, such as DJF, stand for their middle month.
_SEASONS = {"djfmamjjasondj"[n : n + 3]: n + 1 for n in range(12)}


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Lower case without accents, with an underscore between words."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")


def is_named(name: str, pattern: re.Pattern[str] | str) -> bool:
    return re.fullmatch(pattern, plain(name)) is not None


def names_time(name: str) -> bool:
    return is_named(name, TIME) or is_named(name, DATE_PARTS["year"][0])


def names_rain(name: str) -> bool:
    return re.search(rf"{RAIN}|(^|_)({RAIN_NAMES})(_|$)", plain(name)) is not None


def names_flow(name: str) -> bool:
    return re.search(rf"{_FLOW}|runoff|stage|(^|_)(q|00060)(_|$)", plain(name)) is not None


def names_gauged_flow(name: str) -> bool:
    """Not what a weather model calls runoff, or q, its humidity."""
    is_named_so = re.search(rf"^({_FLOW})(_|$)|00060", plain(name))
    return bool(is_named_so or re.match(r"Q(\b|_)", name))


def names_temperature(name: str) -> bool:
    """That of the air: a mean, or a day's least or greatest."""
    extremes = r"^(t|tas)_?(min|max)(_|$)|^t[nx](_|$)"
    return re.search(rf"{MEAN_TEMPERATURE.pattern}|{extremes}", plain(name)) is not None


def asks_for(flag: str, patterns: Sequence[str]) -> bool:
    """Whether a pattern selects this quality flag: its name does, or *_QC, but not a bare *."""
    return matches(flag, [each for each in patterns if each == flag or is_named(each, FLAG)])


def month_number(name: str) -> int:
    """1 to 12 for a month in the main western languages, or else 0."""
    word = plain(name)
    if not word.isalpha():
        return 0
    return _MONTHS.get(word[:4]) or _MONTHS.get(word[:3]) or _SEASONS.get(word, 0)


def is_nameless(name: str) -> bool:
    return re.fullmatch(r"value|column_\d+", name) is not None


def long_name_of(attrs: Mapping[Any, Any]) -> str:
    return ", ".join(str(attrs[key]) for key in ("long_name", "standard_name") if key in attrs)


def cell_method(attrs: Mapping[Any, Any], time_names: tuple[str, ...] = ()) -> str | None:
    """The last method over time: 'time: sum within days time: mean over days' is a mean."""
    text = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")))
    methods = [
        method.lower()
        for axes, method in re.findall(r"((?:\w+ ?: *)+)(\w+)", text)
        if not {"time", *time_names}.isdisjoint(re.findall(r"\w+", axes))
    ]
    return methods[-1] if methods else None
