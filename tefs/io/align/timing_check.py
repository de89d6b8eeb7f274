"""Notice a file that is early or late: no river rises before the rain that raises it."""

import re

import numpy as np

from tefs.arrays import Floats
from tefs.io.read.field import Field
from tefs.io.read.names import names_flow
from tefs.timeline.calendars import DAY

_FLOW_UNITS = re.compile(r"cfs|cms|cumecs?|(m|ft)\W*[3³] ?(/ ?s|s\W*-1).*")
# Standard errors. Storms come in runs, so chance gives more than it would with independent rows.
_CLEAR = 5
# How much better the later rain must fit. A basin's own day seldom matches the rain's exactly.
_MARGIN = 1.25


def is_flow(field: Field) -> bool:
    words = f"{field.name} {field.long_name or ''}"
    return bool(names_flow(words) or _FLOW_UNITS.fullmatch((field.units or "").lower()))


def steps_before_rain(flow: Floats, rain: Floats, step_seconds: float) -> int:
    """By how many steps the river's rises come before the rain that fits them best, or 0."""
    if step_seconds > DAY:
        return 0
    # Square roots keep one great flood from deciding.
    rise, fall = np.sqrt(np.maximum(np.diff(flow), 0)), np.sqrt(np.maximum(rain[1:], 0))
    known = int(np.count_nonzero(~np.isnan(rise + fall)))
    if known < 2 or not (np.nanstd(rise) > 0 and np.nanstd(fall) > 0):
        return 0
    rise, fall = (np.nan_to_num((one - np.nanmean(one)) / np.nanstd(one)) for one in (rise, fall))
    # A wrong clock or stamp is out by a day at most. A river may answer several days late.
    day = min(round(DAY / step_seconds), known // 8)
    lags = np.arange(-day - 1, 3 * day + 1)
    size = 2 * len(rise)
    fit = np.fft.irfft(np.fft.rfft(rise, size) * np.fft.rfft(fall, size).conj())[lags] / known
    early, usual = fit[lags < 0].max(), max(fit[lags >= 0].max(), 0)
    is_clear = early > _MARGIN * usual and early * np.sqrt(known) > _CLEAR
    return int(-lags[fit.argmax()]) if is_clear else 0
