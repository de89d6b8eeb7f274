"""The stages that load a basin's files as series, and lag those."""

import errno
from dataclasses import replace

from tefs.config.basins import Basin
from tefs.errors import InputError, listing
from tefs.io.files import file_labels
from tefs.io.load import load_basin
from tefs.pipeline.feeds import Feeds
from tefs.pipeline.fingerprint import Fingerprint, fingerprint
from tefs.series.cells import series_from_basin
from tefs.series.known import MOST_BRIDGED, weather_ends
from tefs.series.lag import Lagged, lag
from tefs.series.prepare import only_named, prepare
from tefs.series.series import Series
from tefs.series.split import first_test_step

_MOST_VALUES_KEPT = 2**25  # 256 MB


def read_series(basin: Basin) -> Series:
    """It runs on past the target's rows while the weather does, and for a nowcast by a step."""
    analysis = basin.analysis
    # One step more than can be bridged shows that the target has ended.
    beyond = analysis.is_nowcast + (0 if analysis.season else MOST_BRIDGED + 1)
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
        beyond=beyond,
    )
    series = replace(series_from_basin(dataset, analysis.target), beyond=beyond)
    needed = series.steps - beyond + analysis.is_nowcast
    series = series.between(0, max(needed, int(weather_ends(series).max(initial=0)) + 1))
    if analysis.season and len(series.names) * series.steps <= _MOST_VALUES_KEPT:
        # Each pass over a lazy grid would make its seasons again.
        series = replace(series, parts=[series.part(at) for at in range(len(series.parts))])
    return replace(series, units_of=analysis.units | series.units_of)


def read_unchanging(basin: Basin) -> tuple[Feeds, Fingerprint]:
    """Refuses files that change meanwhile, with an error that is worth another try."""

    def require_same() -> None:
        if fingerprint(basin) != before:
            raise InputError(
                f"The files of '{basin.name}' kept changing while they were read. "
                "Write new data under a temporary name, then rename it."
            ) from OSError(errno.EAGAIN, "changed while read")

    before = fingerprint(basin)
    try:
        feeds = Feeds.of(basin, read_series(basin))
    except InputError:
        # Half a file looks like a bad one.
        require_same()
        raise
    require_same()
    return feeds, before


def own_steps(series: Series) -> Series:
    """Without those after the target's rows."""
    return series.between(0, series.steps - series.beyond) if series.beyond else series


def lag_series(basin: Basin, raw: Series) -> Lagged:
    analysis, series = basin.analysis, own_steps(raw)
    try:
        first_test = series.steps
        if not analysis.cross_validates:
            first_test = first_test_step(series, analysis, analysis.test_from)
        wanted = analysis.wanted_series and (*analysis.wanted_series, *series.upstream)
        series = only_named(prepare(series, analysis, first_test), wanted)
        return lag(series, analysis, first_test)
    except InputError as error:
        raise InputError(f"{listing(file_labels(basin.files).values())}: {error}") from None
