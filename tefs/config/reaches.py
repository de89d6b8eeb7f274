"""Which basins lie above which, from the table that a study's key `upstream` names."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from tefs.config.basins import matching_paths
from tefs.config.gauge_table import GaugeTable, read_table
from tefs.config.gauges import basins_by_id
from tefs.config.study import Study
from tefs.errors import InputError, listing

Above = Mapping[str, Sequence[str]]
_UPPER = [r"(upstream|source|from)(_?(id|gauge|gage|station|basin|node))*"]
_LOWER = [r"(downstream|target|to|next_?down)(_?(id|gauge|gage|station|basin|node))*"]


def basins_above(study: Study, basins: Sequence[str]) -> dict[str, list[str]]:
    """By basin, those directly above it. A gauge that is not in the study is passed over."""
    if not study.upstream:
        return {}
    tables = [read_table(path) for path in matching_paths(study, "upstream", study.upstream)]
    reaches = [reach for table in tables for reach in _reaches(table)]
    ids = sorted({gauge for reach in reaches for gauge in reach})
    names = {gauge: own[0] for gauge, own in basins_by_id(ids, basins).items()}
    if reaches and not names:
        raise InputError(
            f"{study.upstream}: no reach names a basin of this study, such as '{basins[0]}'. "
            f"Its gauges are {listing(ids)}. Write them as the basins are named."
        )
    direct: dict[str, list[str]] = {gauge: [] for gauge in ids}
    for upper, lower in reaches:
        direct[lower].append(upper)
    nearest: dict[str, list[str]] = {}
    for stretch in in_river_order(direct, study.upstream):
        for gauge in stretch:
            found = ([names[own]] if own in names else nearest[own] for own in direct[gauge])
            nearest[gauge] = sorted({name for some in found for name in some})
    return {name: nearest[gauge] for gauge, name in names.items() if nearest[gauge]}


def in_river_order(above: Above, source: str = "upstream") -> list[list[str]]:
    """The headwaters first. Each further list has the basins below those of earlier ones."""
    sorter, stretches = TopologicalSorter(above), []
    try:
        sorter.prepare()
    except CycleError as error:
        raise InputError(
            f"{source}: the reaches {' → '.join(error.args[1])} make a loop. Remove one of them."
        ) from None
    while stretch := sorter.get_ready():
        stretches.append(list(stretch))
        sorter.done(*stretch)
    return stretches


def _reaches(table: GaugeTable) -> list[tuple[str, str]]:
    upper, lower = table.column(_UPPER), table.column(_LOWER)
    if upper is None or lower is None:
        raise InputError(
            f"{table.path.name} has the columns {listing(table.header)}. A table of reaches needs "
            "`upstream` and `downstream`, with a row for each reach."
        )
    return [(row[upper], row[lower]) for _, row in table.rows if row[upper] and row[lower]]
