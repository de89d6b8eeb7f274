"""Find the basins of a study, and the files of each."""

import glob
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from pathlib import Path

from tefs.config.analysis import Analysis
from tefs.config.forecast_keys import ForecastInputs
from tefs.config.study import BasinKeys, RegionKey, Study
from tefs.errors import InputError, storable
from tefs.io.answers import is_copy
from tefs.io.fetch.address import Address, is_address
from tefs.io.files import is_zarr
from tefs.io.folders import data_among, files_of
from tefs.io.options import Region, region_from
from tefs.settings import part_of, setting


@dataclass(frozen=True)
class Basin:
    name: str
    files: tuple[Path, ...]
    analysis: Analysis
    region: Region | None = None
    member: str | None = None
    fault: str | None = None
    """Why its files could not be listed. This is raised later, so that only this basin fails."""
    cells_region: Region | None = None
    forecasting: ForecastInputs = field(default_factory=ForecastInputs)

    @property
    def paths(self) -> list[Path]:
        """Its files, with any outlines and weather forecasts."""
        outlines = (own for own in (self.region, self.cells_region) if isinstance(own, Path))
        return [*self.files, *outlines, *self.forecasting.weather_files]


def find_basins(study: Study) -> list[Basin]:
    """A file that holds several basins counts as one here: `split_members` opens it."""
    analysis = part_of(study, Analysis).model_copy(update={"target": _renamed(study, study.target)})
    if isinstance(study.basins, dict):
        return [_named(study, analysis, name, keys) for name, keys in study.basins.items()]
    paths = [path for pattern in study.basins for path in matching_paths(study, "basins", pattern)]
    region = _region(study, study.region)
    of_cells = _region(study, study.cells_region, "cells_region")
    basins = [basin_at([path], analysis, region, None, of_cells) for path in dict.fromkeys(paths)]
    return _uniquely_named(study, basins)


def _region(study: Study, value: RegionKey, key: str = "region") -> Region | None:
    if is_address(value):
        return Address(value).copy_in(study.downloads_folder)
    return region_from(value, study.path.parent, key)


def _renamed(study: Study, target: str) -> str:
    """`tefs init` writes the files' own name for the target, and `rename` may be added later."""
    return target if target in study.rename.values() else study.rename.get(target, target)


def split_members(study: Study, basins: list[Basin], known: Set[str] = frozenset()) -> list[Basin]:
    """Each basin of a long table or a basin dimension on its own."""
    if isinstance(study.basins, dict):
        return basins
    return with_members(study, basins, list(map(member_ids, basins)), known)


def with_members(
    study: Study, basins: list[Basin], ids: list[list[str] | None], known: Set[str]
) -> list[Basin]:
    """A table of one gauge is named after its file, unless it is what is left of a `known` one."""
    names = {name for basin, own in zip(basins, ids, strict=True) for name in own or [basin.name]}
    missing, split = known - names, []
    for basin, own in zip(basins, ids, strict=True):
        if own == [] and missing and basin.name not in known:
            own = member_ids(basin, missing)
        split += [replace(basin, name=member, member=member) for member in own or ()] or [basin]
    return _uniquely_named(study, split)


def _uniquely_named(study: Study, basins: list[Basin]) -> list[Basin]:
    for name, count in Counter(basin.name for basin in basins).items():
        if count > 1:
            raise InputError(
                f"{study.path}: {count} basins would be named '{name}'. Put one basin's files in "
                "one folder, or map names to files under `basins`. An address is named by a #name "
                "at its end."
            )
    return basins


def expand(study: Study, pattern: str) -> list[Path]:
    """A name that exists is taken as it is, whatever brackets it has.

    An address stands for its copy, which need not exist yet. Nothing is downloaded here.
    """
    if is_address(pattern):
        return [Address(pattern).copy_in(study.downloads_folder)]
    folder, wanted = study.path.parent, Path(pattern).expanduser()
    if (folder / wanted).exists():
        return [folder / wanted]
    found = glob.glob(str(wanted), root_dir=folder, recursive=True)  # noqa: PTH207
    return data_among([folder / name for name in found if folder / name != study.results_folder])


def matching_paths(study: Study, key: str, pattern: str) -> list[Path]:
    """Like `expand`, but a pattern that matches nothing is an error in the study's `key`."""
    if paths := expand(study, pattern):
        return paths
    raise InputError(
        f"{study.path}: {key}: nothing matches '{pattern}'. Paths are relative to the study file."
    )


def basin_at(
    paths: Sequence[Path],
    analysis: Analysis,
    region: Region | None,
    member: str | None = None,
    cells_region: Region | None = None,
) -> Basin:
    """Named after its first file or folder. Without a region, an outline in that folder serves."""
    if cells_region and not analysis.cells:
        raise InputError(
            f"{setting('cells_region')} limits the cells that are candidates, so it needs "
            f"{setting('cells')}. To average grids over an area, use {setting('region')}."
        )
    first = paths[0].absolute()
    is_folder = first.is_dir() and not (is_zarr(first) or is_copy(first))
    name = first.name if is_folder else Path(first.name.removesuffix(".gz")).stem
    name = member or storable(name)
    try:
        files, region = files_of(paths, region, cells_region)
    except InputError as error:
        return Basin(name, (), analysis, fault=str(error))
    fault = None if files else f"The folder {paths[0]} holds no data file. Add the basin's files."
    return Basin(name, tuple(files), analysis, region, member, fault, cells_region)


def _named(study: Study, analysis: Analysis, name: str, keys: BasinKeys) -> Basin:
    folder = study.path.parent
    # A pattern that matches nothing stays as a path, so that this basin alone fails for it.
    paths = [path for given in keys.files for path in expand(study, given) or [folder / given]]
    own = {
        "target": _renamed(study, keys.target or study.target),
        "units": study.units | keys.units,
    }
    analysis = analysis.model_copy(update=own)
    region = _region(study, keys.region or study.region)
    of_cells = _region(study, keys.cells_region or study.cells_region, "cells_region")
    return replace(basin_at(paths, analysis, region, keys.member, of_cells), name=name)


def member_ids(basin: Basin, known: Set[str] = frozenset()) -> list[str] | None:
    """The ids of the basins that its files hold, or None if they cannot be read now."""
    from tefs.io.load import members

    try:
        return members(basin.files, basin.analysis, target=basin.analysis.target, known=known)
    except InputError:
        # Reading will fail in the same way, and then for this basin alone.
        return None
