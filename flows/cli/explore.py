"""Commands on one basin's files, in this process. They store nothing."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from flows.cli import show
from flows.cli.flags import AsJson, Files, RegionFlag, given, switch, with_flags
from flows.terminal import breaking_silence, tell
from tefs.config.analysis import Analysis, Scope
from tefs.errors import InputError
from tefs.io.folders import files_of
from tefs.io.options import ReadOptions
from tefs.series.options import Preparation
from tefs.settings import Settings, validated


@with_flags({"Reading": ReadOptions})
def inspect(files: Files, region: RegionFlag = None, as_json: AsJson = False, **keys: Any) -> None:
    """Show what was read from the files, and every guess that it took."""
    options = validated(ReadOptions, given(keys))

    from tefs.io.describe import describe
    from tefs.io.fetch.local import local_paths, local_region

    with breaking_silence("Reading"):
        paths, area = files_of(local_paths(files, options, tell), local_region(region, options))
        description = describe(paths, options, region=area)
    if as_json:
        show.as_json(description)
    else:
        show.description(description)


@with_flags(
    {
        "What to explain": Scope,
        "Selection": Settings,
        "Preparing": Preparation,
        "Reading": ReadOptions,
    }
)
def select(
    files: Files,
    region: RegionFlag = None,
    cells_region: Annotated[
        str | None,
        typer.Option(
            metavar="POLYGON",
            help="With --cells: the outline or box that holds the candidates' cells. --region is "
            "then for the other series only.",
        ),
    ] = None,
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="The basin, in a file of several.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Cores to use; by default all.")
    ] = None,
    rounds: Annotated[
        bool,
        switch(
            "--rounds",
            "Also show each round, minor features, same-step links and the paper's bound.",
        ),
    ] = False,
    figures: Annotated[
        Literal["svg", "pdf"] | None,
        typer.Option(help="Also write the figures and a methods paragraph, to a new folder here."),
    ] = None,
    as_json: AsJson = False,
    **keys: Any,
) -> None:
    """Select the drivers of one basin's target, and score them."""
    analysis = validated(Analysis, given(keys))

    from tefs.config.basins import basin_at
    from tefs.io.fetch.local import local_paths, local_region
    from tefs.parallel.pool import LocalPool
    from tefs.pipeline.basin import analyse

    with breaking_silence("Working"):
        area = local_region(region, analysis)
        of_cells = local_region(cells_region, analysis, "cells_region")
        basin = basin_at(local_paths(files, analysis, tell), analysis, area, member, of_cells)
        result = analyse(basin, LocalPool(threads), tell)
    if as_json:
        show.as_json(result.record)
    else:
        show.record(result.record, rounds)
    if figures:
        from tefs.report import write_for_paper
        from tefs.report.folder import stem_of

        folder = Path(f"{stem_of(result.record.target)}-figures")
        tell(f"Wrote {len(write_for_paper(result, folder, figures))} files to {folder}")


@with_flags({"Reading": ReadOptions})
def init(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Files or folders.", show_default=False)
    ],
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="The series to explain; by default a guess.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path(
        "study.yaml"
    ),
    region: RegionFlag = None,
    **keys: Any,
) -> None:
    """Write a commented study to start from. Files are grouped by their names and dates."""
    if out.exists():
        raise InputError(f"{out} exists already. Name another file with --out.")

    from tefs.scaffold.starter_study import starter_study
    from tefs.writing import write_text

    with breaking_silence("Reading"):
        text, guesses, notes = starter_study(out, files, target, region, given(keys))
    write_text(out, text)
    for note in notes:
        show.line(note)
    show.line(f"Wrote {out}, with {guesses}. Look it over, then: tefs run {out}")
