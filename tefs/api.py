"""Selection and transfer entropy for arrays, pandas and xarray."""

from collections.abc import Sequence
from dataclasses import replace
from inspect import Parameter, cleandoc, signature
from pathlib import Path
from textwrap import fill, indent
from typing import TYPE_CHECKING, Any

import numpy as np

from tefs.errors import InputError
from tefs.numerics.lags import at_lags
from tefs.numerics.threads import serial_blas, usable_cores
from tefs.parallel.choose import pool_for
from tefs.selection.build_problem import build_problem
from tefs.selection.explain.error_bound import joint_te
from tefs.selection.result import Selection
from tefs.selection.run import run_selection
from tefs.series.frames import series_from
from tefs.series.in_memory import series_to_select
from tefs.series.lag import lag, lag_on
from tefs.series.options import Preparation
from tefs.series.prepare import prepare
from tefs.settings import Settings, validated
from tefs.validation import one_or_many

if TYPE_CHECKING:
    from distributed import Client


def select(
    X: Any,
    y: Any,
    *,
    cells_region: str | Path | Sequence[float] | None = None,
    sums: str | Sequence[str] = (),
    means: str | Sequence[str] = (),
    client: "Client | None" = None,
    threads: int | None = None,
    **options: Any,
) -> Selection:
    """Select the columns of `X` whose past drives `y`. Every row given is used.

    Input with dates is matched on them. NaN and absent dates are gaps, which no lag crosses. Bad
    input raises `InputError`, a `ValueError`.

    Parameters
    ----------
    X
        The candidates: a (time, series) array, a DataFrame, or an xarray Dataset or DataArray.
        Each cell of a grid with latitudes and longitudes is a candidate, named as in `sst@0,175`.
    y
        The target: one series, of amounts or of labels.
    {options}
    cells_region
        Keep only the grid cells inside a box (west, south, east, north) or an outline file.
    sums
        With `season`: the names or patterns of series to sum over the season. Otherwise amounts
        are summed and states averaged, going by names and attributes.
    means
        Likewise, the series to average.
    client
        A `distributed.Client`, over whose workers each round is spread. The result is the same.
    threads
        The most cores to use in this process, or on each worker. The result is the same.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(5)
    >>> result = tefs.select(system.X, system.y, lags=2, target_lags=2)
    >>> sorted(result.selected)
    ['x0', 'x1']
    """
    own = {key: options.pop(key) for key in Preparation.model_fields if key in options}
    preparation = validated(Preparation, own)
    settings = validated(Settings, options)
    if preparation.log_target and settings.threshold is not None:
        raise InputError("threshold is in the target's own units, so it takes no log_target.")
    pool = pool_for(client, threads)
    summed, averaged = ([str(name) for name in one_or_many(own)] for own in (sums, means))
    series = series_to_select(X, y, settings, cells_region, summed, averaged)
    series = prepare(series, preparation, series.steps)
    result = run_selection(lag(series, settings, series.steps), pool)
    modelled = f"ln {series.target_name}" if preparation.log_target else series.target_name
    if classes := result.classes:
        modelled = f"the chance of {classes[1]}" if len(classes) == 2 else f"class of {modelled}"
    return replace(result, _modelled=modelled)


def transfer_entropy(
    source: Any,
    target: Any,
    condition: Any = None,
    *,
    lags: Any = 1,
    target_lags: Any = 1,
    estimator: str = "auto",
    k: int | None = None,
    standardize: bool = True,
) -> float:
    """I(target at t; past of `source` | past of `target`, past of `condition`), in nats.

    The series are taken as they are, with no seasonal adjustment, and the estimate is not clipped
    at 0. They may have any of the forms that `select` takes.

    Parameters
    ----------
    source
        One series, or several columns that count together.
    target
        One series, of amounts or of labels.
    condition
        Series whose past is taken as known.
    lags
        Of the source and the condition. 3 means 1, 2 and 3 steps; a sequence gives exact lags.
    target_lags
        Of the target's own past, written like `lags`. With 0 it is not used.
    estimator
        `auto`, `gaussian`, `mixed-knn`, `ksg`, `kernel` or `discrete`.
    k
        The number of neighbours, for `mixed-knn` and `ksg`.
    standardize
        Scale each series to a variance of 1.

    Examples
    --------
    Half of the variance of `flow` is yesterday's `rain`, so the true value is ½ ln 2 = 0.35.

    >>> import numpy as np
    >>> import tefs
    >>> rain, noise = np.random.default_rng(0).standard_normal((2, 20_000))
    >>> flow = np.roll(rain, 1) + noise
    >>> round(tefs.transfer_entropy(rain, flow, estimator="gaussian"), 2)
    0.34
    """
    options = {"lags": lags, "target_lags": target_lags, "estimator": estimator, "k": k}
    settings = validated(Settings, {**options, "standardize": standardize, "seasonal": False})
    if "auto" in (settings.lags, settings.target_lags):
        raise InputError("transfer_entropy needs its lags as numbers. `select` can suggest some.")
    unconditional = condition is None or (not hasattr(condition, "dims") and not np.size(condition))
    tables = {"source": source} | ({} if unconditional else {"condition": condition})
    series = series_from(target, **tables)
    sources = np.arange(len(series.parts[0]))
    lagged = lag_on(
        series, settings, series.steps, sources, tuple(range(len(sources), len(series.names)))
    )
    # The conditions go in as chosen features, so that this is the number that a round computes.
    with serial_blas:
        problem = build_problem(replace(lagged, always=()), estimator)
        given = at_lags(series.read(lagged.always), lagged.train, lagged.lags)
        return joint_te(lagged, problem, sources.tolist(), given, usable_cores())


def _document_options() -> None:
    """Show the options in `help(select)`. They arrive as keywords, so that a preset can tell
    an argument that was given from a default."""
    fields = Settings.model_fields | Preparation.model_fields
    shown = {name: field.get_default(call_default_factory=True) for name, field in fields.items()}
    options = [Parameter(name, Parameter.KEYWORD_ONLY, default=shown[name]) for name in fields]
    x, y, *own, _ = signature(select).parameters.values()
    select.__signature__ = signature(select).replace(  # type: ignore[attr-defined]
        parameters=[x, y, *options, *own]
    )
    entries = "\n".join(
        f"{name}\n{indent(fill(field.description or '', 92), '    ')}"
        for name, field in fields.items()
    )
    select.__doc__ = cleandoc(select.__doc__ or "").replace("{options}", entries)


_document_options()
