"""From a basin's files to one dataset on one regular time axis."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tefs.data.files import data_files, input_files, outline_in
from tefs.data.options import ReadOptions, Region, matches
from tefs.errors import InputError, suggestion

__all__ = ["data_files", "input_files", "load_basin", "members", "outline_in"]


def members(files: Sequence[Path], options: ReadOptions, *, target: str) -> list[str]:
    return []


def load_basin(
    files: Sequence[Path],
    options: ReadOptions,
    *,
    target: str,
    candidates: Sequence[str] = (),
    region: Region | None = None,
    member: str | None = None,
    cells: bool = False,
) -> xr.Dataset:
    frames = []
    for path in input_files(files):
        if path.suffix == ".nc":
            frames.append(xr.load_dataset(path).to_dataframe())
        else:
            frames.append(pd.read_csv(path, index_col=0, parse_dates=True))
    frame = pd.concat(frames, axis=1, sort=True).astype(np.float64)
    if target not in frame:
        raise InputError(f"No variable '{target}'. {suggestion(target, frame)}")
    frame = frame[[n for n in frame if n == target or matches(n, list(candidates) or ["*"])]]
    step = pd.Series(frame.index).diff().min()
    monthly = step.days in range(28, 32)
    frame = frame.asfreq("MS" if monthly else step).rename_axis("time")
    words = "1 month" if monthly else f"{step.days} day" + "s" * (step.days > 1)
    attrs = {"warnings": [], "step": words, "step_seconds": step.total_seconds()}
    return frame.to_xarray().assign_attrs(attrs)
