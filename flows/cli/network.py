"""`tefs network`: the links among the series of some files. It stores nothing."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import show
from flows.cli.flags import AsJson, Scheduler, given, one_cluster, switch, with_flags
from flows.terminal import breaking_silence, tell
from tefs.errors import InputError, listing
from tefs.io.folders import files_of
from tefs.io.options import ReadOptions
from tefs.settings import validated
from tefs.wording import formats

if TYPE_CHECKING:
    from tefs.networks.graph import Link, Network

_KINDS = (".csv", ".graphml", ".png", ".svg", ".pdf")


def _many(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} Repeatable.", show_default=False)


@with_flags({"Reading": ReadOptions})
def network(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="Files, addresses or folders, with a column, a site or a file for each series.",
            show_default=False,
        ),
    ],
    river: Annotated[
        bool, switch("--river", "The series are flows of river gauges, in one unit of volume.")
    ] = False,
    series: Annotated[
        list[str] | None, _many("GLOB", "The series to take from each file; by default all.")
    ] = None,
    weather: Annotated[
        list[str] | None, _many("FILE", "Series that may drive them all, and explain links away.")
    ] = None,
    lags: Annotated[int, typer.Option(metavar="N", help="The longest lag to look at.")] = 5,
    gauges: Annotated[
        list[Path] | None, _many("FILE", "A table of the gauges' places, for a map.")
    ] = None,
    out: Annotated[
        list[Path] | None, _many("FILE", f"Write the links, or a picture: {listing(_KINDS)}.")
    ] = None,
    scheduler: Scheduler = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local Dask workers; by default none.")
    ] = None,
    as_json: AsJson = False,
    **keys: Any,
) -> None:
    """Find the direct links among many series, such as which gauge lies above which."""
    options = validated(ReadOptions, given(keys))
    one_cluster(scheduler, workers)

    from tefs.config.gauges import gauges_in
    from tefs.export import network as export
    from tefs.io.fetch.local import local_paths
    from tefs.networks.api import network_on
    from tefs.networks.files import read_tables
    from tefs.parallel.pool import LocalPool, Pool
    from tefs.report.network_picture import write_picture

    with breaking_silence("Working"), ExitStack() as stack:
        paths, weather_paths = (
            files_of(local_paths(names or (), options, tell), None)[0] for names in (files, weather)
        )
        if not paths or (weather and not weather_paths):
            raise InputError(f"{listing(weather or () if paths else files)} holds no data file.")
        _check_outputs(out or [], [*paths, *weather_paths, *(gauges or ())])
        tables = read_tables(paths, series or (), weather_paths, options, river)
        places = gauges_in(gauges or [], list(tables.series))
        pool: Pool = LocalPool()
        if scheduler or workers:
            from flows.cluster.connect import dask_pool

            pool = stack.enter_context(dask_pool(scheduler, workers))
        graph = network_on(pool, tables.series, river, tables.weather, lags)
        graph = replace(graph, warnings=(*tables.warnings, *graph.warnings))
    if as_json:
        show.as_json(export.document(graph, tables.step))
    else:
        _show(graph, tables.step_seconds / 86400)
    for path in out or ():
        match path.suffix.lower():
            case ".csv":
                export.write_csv(graph, path)
            case ".graphml":
                export.write_graphml(graph, places, path)
            case _:
                write_picture(graph, places, path)
        tell(f"Wrote {path}")


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    for path in outputs:
        if path.suffix.lower() not in _KINDS:
            raise InputError(f"--out {path}: end the name with one of {listing(_KINDS)}.")
        if path.resolve() in map(Path.resolve, inputs):
            raise InputError(f"--out {path} is one of the input files. Choose another name.")


def _show(graph: "Network", step_days: float) -> None:
    count, unit = formats.time_unit(step_days)

    def row(link: "Link", direction: str) -> dict[str, str]:
        return {
            "From": str(link.source),
            "To": str(link.target),
            "Direction": direction,
            "Lags": formats.lag_list(link.lags),
            f"Delay ({unit}s)": formats.number(link.delay * count, 1),
            "TE (nats)": formats.number(link.te),
            "Score": formats.number(link.score, 2),
        }

    links = [row(own, "") for own in graph.links]
    show.table(links + [row(own, "unknown") for own in graph.undirected])
    linked = {end for own in (*graph.links, *graph.undirected) for end in (own.source, own.target)}
    if alone := [name for name in graph.series if name not in linked]:
        show.line(f"No link was found for {listing(alone)}.")
    for warning in graph.warnings:
        show.line(f"warning: {warning}")
