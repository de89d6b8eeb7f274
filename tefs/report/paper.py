"""A result's figures and its methods paragraph, as files for a paper."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tefs.errors import quietly
from tefs.json_form import Json
from tefs.report import cell_map, driver_figures, time_figures
from tefs.report.folder import words_of
from tefs.store.record import Hydrograph, Result
from tefs.wording import drivers, methods
from tefs.writing import replacing, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Text stays text that can be edited, in the TrueType fonts that journals ask for.
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "font.size": 8,
    "axes.xmargin": 0.02,
    "svg.hashsalt": "tefs",
}
UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def write_for_paper(
    result: Result, folder: Path, kind: Literal["svg", "pdf"], hydrograph: Hydrograph | None = None
) -> list[Path]:
    """Write `methods.txt` and a file for each figure, and return their paths.

    Without a `hydrograph`, the figures of the record and of the forecast are left out.
    """
    paragraph, written = methods.paragraph(result.record), [folder / "methods.txt"]
    write_text(written[0], "\n\n".join([paragraph, *methods.references(paragraph)]) + "\n")
    with paper_style():
        for name, figure in _figures(result, hydrograph):
            written.append(folder / f"{name}.{kind}")
            write_figure(figure, written[-1])
    return written


@contextmanager
def paper_style() -> Iterator[None]:
    from matplotlib import style

    # Quietly, since a name may have a letter that the font lacks.
    with style.context(STYLE, after_reset=True), quietly():
        yield


def write_figure(figure: "Figure", path: Path) -> None:
    kind = path.suffix[1:].lower()
    with replacing(path) as draft:
        options: dict[str, Any] = {"bbox_inches": "tight", "metadata": UNDATED.get(kind)}
        figure.savefig(draft, format=kind, dpi=300, **options)


def _figures(result: Result, hydrograph: Hydrograph | None) -> Iterator[tuple[str, "Figure"]]:
    from tefs.report.vector import redrawn

    record = result.record
    for number, variable in enumerate(record.maps, 1):
        yield _named("map", number, variable), cell_map.draw(record, variable)
    drawings: dict[str, Json | None] = {}
    for number, driver in enumerate([*drivers.by_share(record), *record.always], 1):
        response = driver_figures.response(record, driver) if driver.response else None
        drawings[_named("response", number, driver.feature)] = response
        drawings[_named("memory", number, driver.feature)] = driver_figures.memory(record, driver)
    if hydrograph:
        drawings["hydrograph"] = time_figures.full_record(record, hydrograph)
    if hydrograph and record.forecast:
        drawings["forecast"] = time_figures.forecast(record, hydrograph)
    if "selected" in result.predictions:
        drawings["least-squares"] = time_figures.least_squares(result)
    yield from ((name, redrawn(drawing)) for name, drawing in drawings.items() if drawing)


def _named(figure: str, number: int, subject: object) -> str:
    """The number keeps similar names apart."""
    return f"{figure}-{number}-{words_of(subject)}".strip("-")
