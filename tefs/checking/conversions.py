"""The change of units that would explain a jump."""

import numpy as np

_OF_ANY = {
    10: "a lost decimal point",
    100: "hPa and Pa, or per cent",
    86_400: "per day and per second",
}
_OF_FLOW = {3.281: "feet and metres", 35.31: "ft³/s and m³/s", 86.4: "ML/day and m³/s"}
_OF_FLOW |= {1000: "l/s and m³/s"}
_OF_WEATHER = {25.4: "inches and mm", 1000: "m and mm", 3600: "J/m² and W/m²"}
_TOLERANCE = 0.4
_TEMPERATURES, _DEGREES = (-60, 50), 12


def conversion(before: float, after: float, of_target: bool) -> str | None:
    low, high = sorted([before, after])
    if _TEMPERATURES[0] < low < _TEMPERATURES[1]:
        if abs(high - low - 273.15) < _DEGREES:
            return "an offset of 273.15, as between kelvin and °C"
        if not of_target and abs(high - 1.8 * low - 32) < _DEGREES:
            return "the difference between °F and °C"
    if low <= 0:
        return None
    factors = _OF_ANY | (_OF_FLOW if of_target else _OF_WEATHER)
    misses = {factor: abs(np.log(high / low / factor)) for factor in factors}
    near = sorted(
        (factor for factor in factors if misses[factor] < _TOLERANCE), key=misses.__getitem__
    )
    return " or ".join(f"a factor of {factor:,g} ({factors[factor]})" for factor in near) or None
