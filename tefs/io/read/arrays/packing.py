"""From the numbers that a NetCDF file or Zarr store holds to the values that they stand for.

This follows sections 2.5.1 and 8.1 of the CF conventions. xarray's decoder is not used: it knows
neither valid ranges nor default fill values, overlooks a missing value that has another type
than the data, and overflows where the scale is a whole number.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tefs.arrays import Bools, Floats
from tefs.settings import setting

# What the netCDF library puts where nothing was written. Bytes have no value to spare.
_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
_DEFAULT_FILLS |= {"int64": 2 - 2**63, "float32": 15 << 119, "float64": 15 << 119}
_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")


def is_packed(attrs: Mapping[Any, Any]) -> bool:
    return "scale_factor" in attrs or "add_offset" in attrs


def _is_unwritten(stored: NDArray[Any]) -> Bools:
    return np.asarray(stored == _DEFAULT_FILLS.get(stored.dtype.name, np.nan))


def coordinate_values(variable: xr.Variable) -> Floats:
    return _unpack(_with_declared_sign(variable.values, variable.attrs), variable.attrs)


def is_missing(variable: xr.Variable) -> Bools:
    """Where a coordinate is blank, holds a fill value, or was never written."""
    if variable.dtype.kind not in "fiu":
        return np.asarray(np.char.strip(variable.values.astype(str)) == "")
    return np.isnan(coordinate_values(variable)) | _is_unwritten(variable.values)


def measured_values(
    stored: NDArray[Any], attrs: Mapping[Any, Any], warn: Callable[[str], None]
) -> Floats:
    """Unpacked, with NaN for what is missing. `warn` takes what follows the variable's name."""
    stored = _with_declared_sign(stored, attrs)
    values = _unpack(stored, attrs)
    if is_packed(attrs) and "_FillValue" not in attrs and stored.dtype.kind != "f":
        is_fill = _is_unwritten(stored) & ~np.isnan(values)
        if is_fill.any():
            values[is_fill] = np.nan
            warn("holds the default fill value of its type, which was taken as missing")
    ends = [np.asarray(attrs[key]) for key in _RANGE_KEYS if key in attrs]
    if not ends:
        return values
    if all(each.dtype.kind in "iu" for each in [stored, *ends]):
        is_code = _outside_range(stored, attrs) & ~np.isnan(values)
        if is_code.any():
            values[is_code] = np.nan
            warn("has values outside its valid range, which were taken as missing")
    # A range of floats often outlives a change of units, so it is not trusted to remove values.
    elif _outside_range(values if is_packed(attrs) else stored, attrs)[~np.isnan(values)].any():
        warn(f"has values outside its valid range; list any codes in {setting('missing')}")
    return values


def _with_declared_sign(stored: NDArray[Any], attrs: Mapping[Any, Any]) -> NDArray[Any]:
    """Classic files have no unsigned types, and say so in an attribute."""
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    is_recast = kind and stored.dtype.kind in "iu"
    return stored.astype(f"{kind}{stored.dtype.itemsize}") if is_recast else stored


def _unpack(stored: NDArray[Any], attrs: Mapping[Any, Any]) -> Floats:
    with np.errstate(invalid="ignore"):
        values = stored.astype(np.float64, order="C")
    for code in _in_type_of(stored, attrs, "_FillValue", "missing_value"):
        values[stored == code] = np.nan
    if "scale_factor" in attrs:
        scale = _as_written(attrs["scale_factor"])
        # -9999 / 10 is the code -999.9, which -9999 * 0.1 misses by a hair.
        if 0 < scale < 1 and 1 / round(1 / scale) == scale:
            values /= round(1 / scale)
        else:
            values *= scale
    if "add_offset" in attrs:
        values += _as_written(attrs["add_offset"])
    return values


def _as_written(attribute: Any) -> float:
    """Printing first keeps a single-precision 0.1 from becoming 0.10000000149."""
    return float(str(np.ravel(attribute)[0]))


def _in_type_of(stored: NDArray[Any], attrs: Mapping[Any, Any], *keys: str) -> list[Any]:
    """The numbers in these attributes, as they would be stored. Some files give them as text."""
    numbers = []
    for given in (each for key in keys for each in np.ravel(attrs.get(key, []))):
        with suppress(ValueError, TypeError), np.errstate(over="ignore"):
            number = float(given)
            if stored.dtype.kind == "f":
                number = stored.dtype.type(number)
            elif isinstance(given, np.integer):
                is_wrapped = number < 0 and stored.dtype.kind == "u" and "_Unsigned" in attrs
                number = int(given) + is_wrapped * 256**stored.dtype.itemsize
            if not np.isnan(float(number)):
                numbers.append(number)
    return numbers


def _outside_range(numbers: NDArray[Any], attrs: Mapping[Any, Any]) -> Bools:
    both = _in_type_of(numbers, attrs, "valid_range")
    if len(both) == 2:
        return np.asarray((numbers < min(both)) | (numbers > max(both)))
    low = min(_in_type_of(numbers, attrs, "valid_min"), default=-np.inf)
    high = max(_in_type_of(numbers, attrs, "valid_max"), default=np.inf)
    return np.asarray((numbers < low) | (numbers > high))
