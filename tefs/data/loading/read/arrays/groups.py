"""Give each group of a NetCDF file the coordinates that other groups hold for it."""

from collections import Counter

import xarray as xr

from tefs.data.loading.read.arrays.time_units import counts_time


def in_context(groups: dict[str, xr.Dataset], path: str) -> xr.Dataset:
    """The group with what it inherits from above. One with no time of its own looks sideways."""
    dataset = groups[path]
    above = [other for other in reversed(groups) if path.startswith(other)]
    for other in above + [other for other in groups if other not in above]:
        if other not in above and any(map(counts_time, dataset.variables.values())):
            break
        sizes = dataset.sizes
        borrowed = {
            name: variable
            for name, variable in groups[other].variables.items()
            if name not in dataset.variables
            and all(sizes.get(d, size) == size for d, size in variable.sizes.items())
            # The bounds above are not those of the group's own time.
            and not str(name).startswith(tuple(f"{own}_b" for own in dataset.variables))
        }
        if borrowed:
            variables = dict(dataset.variables) | borrowed
            dataset = xr.Dataset(coords=xr.Coordinates(variables, indexes={}))
    return dataset


def full_names(groups: dict[str, xr.Dataset]) -> dict[str, dict[str, str]]:
    """For each group, the names of its own variables. One that recurs takes its group's path."""
    uses = Counter(name for dataset in groups.values() for name in dataset.variables)
    return {
        path: {str(name): f"{path * (uses[name] > 1)}{name}" for name in dataset.variables}
        for path, dataset in groups.items()
    }
