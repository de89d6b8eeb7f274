"""A basin's files as series."""

from dataclasses import replace

from tefs.config.analysis import Analysis
from tefs.config.basins import Basin
from tefs.errors import InputError
from tefs.io.load import load_basin
from tefs.pipeline.fingerprint import Fingerprint, fingerprint
from tefs.series.cells import series_from_basin
from tefs.series.series import Series

_MOST_VALUES_KEPT = 2**25  # 256 MB


def read_series(basin: Basin) -> Series:
    """For a nowcast it runs a step past the target's rows, where the drivers may have values."""
    analysis = basin.analysis
    dataset = load_basin(
        basin.files,
        analysis,
        target=analysis.target,
        candidates=analysis.wanted_series,
        suffixes=[suffix for *_, suffix in analysis.trailing],
        region=basin.region,
        member=basin.member,
        cells=analysis.cells,
        cells_region=basin.cells_region,
        season=analysis.season,
        candidate_season=analysis.candidate_season,
        beyond=analysis.is_nowcast,
    )
    series = series_from_basin(dataset, analysis.target)
    if analysis.season and len(series.names) * series.steps <= _MOST_VALUES_KEPT:
        # Each pass over a lazy grid would make its seasons again.
        series = replace(series, parts=[series.part(at) for at in range(len(series.parts))])
    return replace(series, units_of=analysis.units | series.units_of)


def read_steadily(basin: Basin) -> tuple[Series, Fingerprint]:
    """Raises an `OSError`, which may pass, if the files change meanwhile."""

    def require_same() -> None:
        if fingerprint(basin) != before:
            raise OSError(
                f"The files of '{basin.name}' kept changing while they were read. "
                "Write new data under a temporary name, then rename it."
            )

    before = fingerprint(basin)
    try:
        series = read_series(basin)
    except InputError:
        # Half a file looks like a bad one.
        require_same()
        raise
    require_same()
    return series, before


def own_steps(series: Series, analysis: Analysis) -> Series:
    """Without the step that `read_series` adds."""
    return series.between(0, series.steps - 1) if analysis.is_nowcast else series
