"""Files, folders and addresses as the Dataset that the commands work on."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tefs.errors import InputError
from tefs.io.align.timing_check import is_flow
from tefs.io.fetch.local import local_paths, local_region
from tefs.io.folders import files_of
from tefs.io.load import load_basin
from tefs.io.options import ReadOptions
from tefs.io.read.sources import open_sources
from tefs.qc.screen import screen
from tefs.series.cells import series_from_basin
from tefs.settings import validated
from tefs.validation import one_or_many

_Name = str | PathLike[str]


def read(
    *files: _Name | Sequence[_Name],
    target: str | None = None,
    candidates: str | Sequence[str] = (),
    region: _Name | Sequence[float] | None = None,
    member: str | None = None,
    cells: bool = False,
    checks: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Read one basin's files and join them on the target's time axis, as `tefs select` does.

    Parameters
    ----------
    files
        Files, folders or web addresses, one by one or in a list.
    target
        The series whose step and dates the others are brought to. By default it is the first
        that is named like a flow, or else the first of all.
    candidates
        Names or patterns of the other series to read; by default all.
    region
        An outline file, or a box (west, south, east, north), over which grids are averaged. By
        default it is the outline in the first folder, if that has one.
    member
        The basin, in a file of several.
    cells
        Keep each cell of a grid, in place of their mean.
    checks
        Leave out the values that the checks find suspect. They run only if `target` is named.
    options
        The reading keys of a study, such as `missing`, `date_format`, `step` and `rename`.

    Returns
    -------
    xarray.Dataset
        A variable for each series, with its `units` where they are known, and NaN in the gaps.
        `attrs` holds the `target`, the `step` and the `warnings`, which you should read.

    Examples
    --------
    >>> import pathlib, tefs
    >>> _ = pathlib.Path("gauge.csv").write_text("date,flow\\n2021-03-01,4.2\\n2021-03-02,-999\\n")
    >>> _ = pathlib.Path("rain.csv").write_text("date,rain\\n2021-03-01,0\\n2021-03-02,7.5\\n")
    >>> data = tefs.read("gauge.csv", "rain.csv")
    >>> data.flow.values.tolist(), data.rain.values.tolist()
    ([4.2, nan], [0.0, 7.5])
    """
    reading = validated(ReadOptions, options)
    names = [name for each in files for name in _listed(each)]
    paths, area = files_of(local_paths(names, reading), local_region(region, reading))
    axis = target or _likely_target(paths, reading)
    data = load_basin(
        paths,
        reading,
        target=axis,
        candidates=[str(name) for name in one_or_many(candidates)],
        region=area,
        member=None if member is None else str(member),
        cells=cells,
    )
    if checks and target:
        _leave_out_suspects(data, target, paths)
    if labels := data[axis].attrs.pop("labels", None):
        codes = np.nan_to_num(data[axis].values, nan=-1).astype(int)
        data[axis] = "time", pd.Categorical.from_codes(codes, labels, ordered=True)
    data.encoding.clear()
    return data.assign_attrs(target=axis)


def _listed(files: Any) -> list[_Name]:
    is_many = (
        hasattr(files, "__iter__") and not isinstance(files, str) and not hasattr(files, "shape")
    )
    names = list(files) if is_many else [files]
    if not all(isinstance(name, str | PathLike) for name in names):
        raise InputError(
            f"Give the names of files, folders or addresses, not {type(files).__name__}."
        )
    return names


def _likely_target(paths: Sequence[Path], options: ReadOptions) -> str:
    with open_sources(paths, options) as sources:
        fields = [field for source in sources for field in source.fields]
    return min(fields, key=lambda own: (bool(own.labels), not is_flow(own))).name


def _leave_out_suspects(data: xr.Dataset, target: str, paths: Sequence[Path]) -> None:
    clean = screen(series_from_basin(data, target), paths, "", None).clean
    # The cells of grids come after the plain series, and are not checked.
    for name, values in zip([target, *clean.names], [clean.target, *clean.parts[0]], strict=False):
        data[name].values = values
    data.attrs["warnings"] = list(clean.warnings)
