"""The stages that load a basin's files as series, and lag those."""

import errno
from dataclasses import replace

from tefs.config.analysis import Analysis
from tefs.config.basins import Basin
from tefs.errors import InputError, listing
from tefs.io.files import file_labels
from tefs.io.load import load_basin
from tefs.pipeline.fingerprint import Fingerprint, fingerprint
from tefs.series.cells import series_from_basin
from tefs.series.lag import Lagged, lag
from tefs.series.prepare import only_named, prepare
from tefs.series.series import Series
from tefs.series.split import first_test_step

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


def read_unchanging(basin: Basin) -> tuple[Series, Fingerprint]:
    """Refuses files that change meanwhile, with an error that is worth another try."""

    def require_same() -> None:
        if fingerprint(basin) != before:
            raise InputError(
                f"The files of '{basin.name}' kept changing while they were read. "
                "Write new data under a temporary name, then rename it."
            ) from OSError(errno.EAGAIN, "changed while read")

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
    """Without the step that `read_series` adds for a nowcast."""
    return series.between(0, series.steps - 1) if analysis.is_nowcast else series


def lag_series(basin: Basin, raw: Series) -> Lagged:
    analysis, series = basin.analysis, own_steps(raw, basin.analysis)
    try:
        first_test = series.steps
        if not analysis.cross_validates:
            first_test = first_test_step(series, analysis, analysis.test_from)
        series = only_named(prepare(series, analysis, first_test), analysis.wanted_series)
        return lag(series, analysis, first_test)
    except InputError as error:
        raise InputError(f"{listing(file_labels(basin.files).values())}: {error}") from None
