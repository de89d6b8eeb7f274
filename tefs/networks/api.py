"""`tefs.network`: a table of series, checked, to their links."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from tefs.errors import InputError, listing
from tefs.networks.find import find_links
from tefs.networks.graph import Network
from tefs.networks.records import prepare
from tefs.networks.sample import ROWS_PER_TERM
from tefs.numerics.threads import serial_blas
from tefs.parallel.choose import pool_for
from tefs.parallel.pool import Pool
from tefs.series.frames import on_one_axis

if TYPE_CHECKING:
    from distributed import Client

LAGS, _MOST_LAGS = 5, 30
_FRAME, _WEATHER = "the table", "the weather"


def network(
    frame: Any,
    river: bool = False,
    weather: Any = None,
    client: "Client | None" = None,
    *,
    lags: int = LAGS,
) -> Network:
    """Find the direct links among several series, with their direction, delay and information.

    NaN and absent dates are gaps. Bad input raises `InputError`, a `ValueError`.

    Parameters
    ----------
    frame
        A column for each series: a DataFrame, a (time, series) array or an xarray Dataset.
    river
        The columns are flows of one or more river systems, in one unit of volume such as m³/s.
        Each gauge then has one outlet at most, and more water counts as a sign of downstream.
    weather
        Series that may drive any of the columns, matched on their dates. What they explain is
        no link, and they are not part of the network.
    client
        A `distributed.Client`, whose workers share the work. The answer is the same without.
    lags
        The longest lag to look at. Very fine steps are first averaged, as a warning then says,
        and lags count those means.

    Returns
    -------
    Network
        Its `links`, and those of unknown direction as `undirected`.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3, rows=1000)
    >>> graph = tefs.network(system.X.assign(y=system.y))
    >>> [(link.source, link.lags) for link in graph.links if link.target == "y"]
    [('x0', (2,))]
    """
    return network_on(pool_for(client), frame, river, weather, lags)


def network_on(pool: Pool, frame: Any, river: bool, weather: Any, lags: int) -> Network:
    if not isinstance(river, bool | np.bool_):
        raise InputError("river must be True or False. Give the weather as `weather=`.")
    if isinstance(lags, bool) or not isinstance(lags, Integral) or not 2 <= lags <= _MOST_LAGS:
        raise InputError(f"lags is {lags!r}: give the longest lag, from 2 to {_MOST_LAGS}.")
    tables = {_FRAME: frame} | ({} if weather is None else {_WEATHER: weather})
    dates, columns, warnings = on_one_axis(tables)
    names, values = columns[_FRAME].names, columns[_FRAME].values
    usable = {
        role: _usable(own.names, own.values, role, lags, warnings) for role, own in columns.items()
    }
    kept = usable[_FRAME]
    if len(kept) < 2:
        raise InputError(
            " ".join([f"A network needs two series or more, and has {len(kept)}.", *warnings])
        )
    if river and (low := [names[at] for at in kept if np.nanmean(values[at]) <= 0]):
        raise InputError(
            f"The mean of {listing(low)} is not above 0, so it is no river's flow. Give flows in "
            "one unit, with gaps left empty, or do not say that this is a river."
        )
    stacked = np.vstack([own.values[usable[role]] for role, own in columns.items()])
    with serial_blas:
        records = prepare(stacked, len(kept), dates, int(lags), bool(river))
        if records.span > 1:
            warnings.append(
                f"The series change little in a step, so means of {records.span} steps were "
                f"compared. Lags are multiples of {records.span}."
            )
        return find_links(records, names, kept, pool, warnings)


def _usable(
    names: list[Any], values: np.ndarray, role: str, lags: int, warnings: list[str]
) -> list[int]:
    """The columns that can be used. A warning names the others."""
    if infinite := [names[at] for at in np.flatnonzero(np.isinf(values).any(axis=1))]:
        raise InputError(f"{listing(infinite)} in {role} has infinite values. Make them NaN.")
    least, kept = ROWS_PER_TERM * (2 * lags + 1), []
    faults: dict[str, list[Any]] = {}
    seen: dict[bytes, Any] = {}
    for at, (name, series) in enumerate(zip(names, values, strict=True)):
        present = ~np.isnan(series)
        if (np.convolve(present, np.ones(lags + 1)) > lags).sum() < least:
            fault = f"fewer than {least} steps with a value and the {lags} before it"
        elif np.ptp(series[present]) == 0:
            fault = "one value throughout"
        elif (first := seen.setdefault(series.tobytes(), name)) != name:
            fault = f"the same values as {first}"
        else:
            kept.append(at)
            continue
        faults.setdefault(fault, []).append(name)
    warnings += [f"Left out of {role}, for {why}: {listing(own)}." for why, own in faults.items()]
    return kept
