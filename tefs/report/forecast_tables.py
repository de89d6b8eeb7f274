"""The tables of a basin's forecasts: those ahead, and the earlier ones beside what came."""

from bisect import bisect_left

from tefs.forecasting.summary import Issued
from tefs.store.record import Hydrograph, Record
from tefs.wording.forecasts import band_of
from tefs.wording.formats import amount, chances, readable
from tefs.wording.skill import ahead
from tefs.wording.tables import Row, forecast_rows


def upcoming(record: Record) -> list[Row]:
    """Each lead, with its chances of passing the levels and the weather that it was given."""
    assert record.forecast is not None
    issued, coming, rows = record.forecast.issued, record.forecast.coming, []
    weather = (
        {
            _in_units(name, record.driver_units.get(name)): dict(
                zip(coming.times, own, strict=True)
            )
            for name, own in coming.values.items()
        }
        if coming
        else {}
    )
    forecast = _in_units("Forecast", None if record.classes else record.units)
    for one, cells in zip(issued, forecast_rows(issued, None), strict=True):
        of_levels = {key: own for key, own in cells.items() if key.startswith("Chance of")}
        rows.append(
            {"For": one.time}
            | of_levels
            | {forecast: cells.get("Forecast"), "90% band": cells.get("90% band")}
            | {heading: _written(by_time.get(one.time)) for heading, by_time in weather.items()}
            | {"Why not": cells["Why not"]}
        )
    return rows


def against_what_came(record: Record, hydrograph: Hydrograph) -> list[Row]:
    """Newest first: each value, and what runs had issued for it."""
    issued = {(one.time, one.lead): _issued(one) for one in hydrograph.issued}
    leads = sorted({lead for _, lead in issued})
    return [
        {"For": time, _in_units("Came", record.units): _came(hydrograph, time)}
        | {f"{ahead(record, lead)} before": issued.get((time, lead)) for lead in leads}
        for time in sorted({time for time, _ in issued}, reverse=True)
    ]


def _came(hydrograph: Hydrograph, time: str) -> str:
    step = bisect_left(hydrograph.time, time)
    if (value := hydrograph.target[step]) is None:
        return "no value"
    came = hydrograph.labels[int(value)] if hydrograph.labels else f"{value:,.10g}"
    return came + " (suspect)" * (step in hydrograph.left_out)


def _issued(one: Issued) -> str:
    if one.probabilities:
        return chances(one.probabilities)
    low, median, high = band_of(one)
    return f"{median} ({low} to {high})"


def _written(value: float | None) -> str:
    return "" if value is None else amount(value)


def _in_units(heading: str, units: str | None) -> str:
    return f"{heading} ({readable(units)})" if units else heading
