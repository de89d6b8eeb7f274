"""What the keys of a JSON or XML document mean. Paths of keys are joined by slashes."""

import re
from functools import lru_cache

from tefs.io.read import names
from tefs.io.read.tables.dates import is_compact_date, is_date

_PLACE = r"(monitoring_location|station|site|location|gauge|gage|basin|catchment)"
_QUANTITY = r"(variable|parameter|element|data_?type|sensor_type)"
_TERM = r"(_title|_code|_name|_href)?"
# The keys that state each fact, from the most telling to the least. A key may have a prefix.
FACTS = {
    "site": (
        rf"{_PLACE}_?(code|no|number|reference|triplet)|code_station|locatie_code",
        rf"{_PLACE}_?id|code_site|monitoring_point_id",
        r"feature_of_interest_.*identifier|feature_of_interest_href|source_id",
        rf"{_PLACE}(_name)?|feature_of_interest_title",
    ),
    "variable": (
        rf"{_QUANTITY}_?(code|cd)|grootheid_code|grandeur_hydro(_elab)?",
        r"(parameter|element)_id|observed_property_title",
        rf"{_QUANTITY}_?name|(station)?parameter(type)?_name|observed_property(_href)?",
        rf"^{_QUANTITY}",
    ),
    "meaning": (rf"{_QUANTITY}_?name|long_?name|observed_property_title",),
    "statistic": (
        r"statistic(_id|_code)?|option_option_code|ts_name|variable_data_type",
        rf"interpolation_type{_TERM}|header_type",
    ),
    "period": (r"interpolation_type_href|header_type|parameter_summary",),
    "step": (r"time_step_multiplier|time_resolution|dur_code|duration_name|interval_type",),
    "unit": (
        r"units?_?(symbol|abbreviation)|unit_of_measure(ment)?",
        rf"(?<!step_)(?<!time_)(units?|uom|eenheid){_TERM}",
    ),
    "missing": (r"no_?data(_value)?|miss(ing)?_val(ue)?|fill_value",),
    "offset": (r"utc_offset(_seconds)?",),
    "zone": (r"time_?zone|^tz|time_standard",),
    "lon": (r"lon|lng|longitude",),
    "lat": (r"lat|latitude",),
    "position": (r"geometry_coordinates|point_pos",),
    "measure": (r"^measure(_id)?",),
    "open_meteo": (r"^generationtime_ms",),
    "title": (r"^(name|label|title|id)",),
}
# These tell apart series of one variable at one site: two sensors, or the members of an ensemble.
VERSION = re.compile(
    r"(.*_)?(method_(id|code)|(time_?)?series_id|ts_id|ensemble_member(_index|_id)?|"
    r"header_qualifier_id|module_instance_id|forecast_date_(date|time)|offset_value)"
)
# In a record, these are its own id or a measurement.
VERSION_OF_LIST = re.compile(rf"{VERSION.pattern}|id|(.*_)?(depth|height|level|sensor(_id)?)")
_FACTS = [
    (fact, rank, re.compile(rf"(.*_)?({pattern})"))
    for fact, patterns in FACTS.items()
    for rank, pattern in enumerate(patterns)
]
# WaterML 1 also gives the unit of its time step, and a site's two zones.
_OF_SOMETHING_ELSE = re.compile(r".*(time_(scale|support|zone_info)|query_info|offset_unit).*")
_VALUE = re.compile(
    r"values?|val|v|data|result|parameter_value|(meetwaarde_)?waarde_numeriek|resultat_obs(_elab)?"
    r"|valor|valeur|wert"
)
# Keys that only hold things together, and so name no series.
WRAPPER = re.compile(
    r"|values?|data|properties|attrs|items|features|results?|records|rows|events?|points?|readings"
    r"|observations|(time_?)?series|measurements|table|dataset|root|response"
)
_TIME = re.compile(rf"{names.TIME.pattern}|.*_(time|date)stamp|t|ts|index|ref|tijdstip|epoch|valid")
_BOUND = re.compile(r"(.*_)?(start|begin|end|from|to|first|last|min|max)(_.*)?")
# Dates that say when something was done to a record, and not when it was measured.
_NOT_TIME = re.compile(
    r".*(modif|updat|creat|issu|generat|publi|retriev|request|opened|closed|sunrise|sunset|_prod"
    r"|result_time|forecast_date|ingest|approv).*"
)
_NUMERIC_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|\d{4}-\d\d$").match
_IS_EPOCH = re.compile(r"-?\d{9,13}(\.\d*)?").fullmatch
_IS_YEAR = re.compile(r"(1[6-9]|2[0-2])\d\d(\.\d*)?").fullmatch
is_number = re.compile(r"[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?").fullmatch
_LONGEST_STAMP = 40


@lru_cache(maxsize=4096)
def words(key: str) -> str:
    """`siteCode/value` is `site_code`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", key.removesuffix("/value")[-200:])
    return names.plain(spaced)


@lru_cache(maxsize=4096)
def facts_in(key: str) -> list[tuple[str, int]]:
    """The facts that a key may state, each with its rank among the keys that do."""
    own = words(key)
    if _OF_SOMETHING_ELSE.fullmatch(own):
        return []
    return [(fact, rank) for fact, rank, pattern in _FACTS if pattern.fullmatch(own)]


def is_value(key: str) -> bool:
    return _VALUE.fullmatch(words(key)) is not None


def is_bound(key: str) -> bool:
    return _BOUND.fullmatch(words(key)) is not None


def dates_handling(key: str) -> bool:
    return _NOT_TIME.fullmatch(words(key)) is not None


def is_moment(text: str) -> bool:
    """Whether a text that has no key to go by is a date. Unix time must be in whole minutes."""
    if len(text) > _LONGEST_STAMP:
        return False
    if _IS_EPOCH(text) and float(text) % 60 == 0:
        return True
    return bool(is_compact_date(text) or (_NUMERIC_DATE(text) and is_date(text)))


def is_stamp(key: str, text: str) -> bool:
    """Whether this may date a record."""
    own = words(key)
    if not 0 < len(text) <= _LONGEST_STAMP or dates_handling(key):
        return False
    if _IS_YEAR(text):
        return own == "time" or names.is_named(own, names.DATE_PARTS["year"][0])
    if _TIME.fullmatch(own) or _TIME.fullmatch(words(key.rpartition("/")[2])) or is_bound(key):
        return bool(is_date(text) or is_compact_date(text) or _IS_EPOCH(text) or is_moment(text))
    return not is_number(text) and is_moment(text)
