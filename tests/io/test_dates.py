"""The time axis that a selection sees, against cftime's own arithmetic."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tefs.series.dates import Dates


@pytest.mark.parametrize("calendar", ["standard", "julian", "noleap", "all_leap", "360_day"])
def test_parts_of_dates_in_every_calendar(calendar):
    keys = {"periods": 900, "freq": "100001s", "calendar": calendar}
    expected = xr.date_range("1899-06-01", use_cftime=True, **keys)
    dates = Dates(xr.date_range("1899-06-01", **keys).values)
    assert dates.stamps == [time.isoformat() for time in expected]
    assert_array_equal(dates.months, expected.month)
    seconds = 3600 * expected.hour + 60 * expected.minute + expected.second
    assert_allclose(dates.day_fractions, seconds / 86_400)
    decimal = xr.DataArray(expected).dt.decimal_year
    assert_allclose(dates.years, decimal, rtol=0, atol=1e-9)


def test_midnights_are_written_as_dates():
    dates = Dates(np.array(["0850-12-31", "1969-12-31", "2300-02-28"], "datetime64[s]"))
    assert dates.stamps == ["0850-12-31", "1969-12-31", "2300-02-28"]
