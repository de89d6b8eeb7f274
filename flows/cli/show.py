"""Results on standard output: tables for people, strict JSON for programs."""

import sys
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from textwrap import fill
from typing import TYPE_CHECKING, Any, cast

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flows.terminal import printable
from tefs.errors import listing
from tefs.json_form import to_text
from tefs.store.record import Record, RunSummary, StoredRecord
from tefs.wording import drivers, forecasts, formats, tables

if TYPE_CHECKING:
    from tefs.forecasting.summary import Issued
    from tefs.monitor.health import Alert
    from tefs.pipeline.hindcast import Hindcast
    from tefs.pipeline.predict import Prediction

_PIPED_WIDTH = 160
_PROSE_WIDTH = 96


def as_json(document: Any) -> None:
    sys.stdout.writelines(_json_pieces(document))
    print()


def _json_pieces(value: Any) -> Iterator[str]:
    """An iterator is written as a list, an item at a time, so that it need not fit in memory."""
    if isinstance(value, Iterator):
        yield "["
        yield from (", " * bool(at) + to_text(item) for at, item in enumerate(value))
        yield "]"
    elif isinstance(value, dict) and any(isinstance(own, Iterator) for own in value.values()):
        for at, (key, own) in enumerate(value.items()):
            yield f"{', ' if at else '{'}{to_text(key)}: "
            yield from _json_pieces(own)
        yield "}"
    else:
        yield to_text(value)


def line(text: str = "") -> None:
    print(printable(text))


def table(rows: Sequence[tables.Row]) -> None:
    """Cells are Text, never markup."""
    if not (headings := tables.headings(rows)):
        return
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        grid.add_column(Text(heading), overflow="fold")
    for row in rows:
        grid.add_row(*(Text("" if row.get(h) is None else printable(row[h])) for h in headings))
    console = Console()
    console.width = console.width if console.is_terminal else _PIPED_WIDTH
    console.print(grid)
    line()


def record(result: Record, with_rounds: bool) -> None:
    line(f"{result.basin}: {drivers.answer(result)}")
    line()
    table(tables.driver_rows(result))
    table(tables.group_rows(result))
    effects = [drivers.effect(result, one) for one in [*drivers.by_share(result), *result.always]]
    _paragraph([*map(" ".join, effects), *drivers.families(result)])
    table(tables.part_rows(result))
    _paragraph(drivers.differences(result))
    if result.forecast:
        table(tables.forecast_rows(result.forecast.issued, result.units))
        _paragraph([" ".join(forecasts.trust(result))])
        table(tables.skill_rows(result))
        table(tables.tested_level_rows(result))
        _paragraph(forecasts.weather_used(result.forecast))
        if result.forecast.verified:
            line("Forecasts that runs issued, against what arrived:")
            table(tables.verified_rows(result))
    table(tables.score_rows(result))
    _paragraph([*forecasts.gain(result), forecasts.setting(result)], end=False)
    _warnings(result.warnings)
    _warnings(forecasts.forecast_warnings(result.forecast.issued if result.forecast else ()))
    if with_rounds:
        line()
        _rounds(result)


def _rounds(result: Record) -> None:
    table(tables.round_rows(result))
    if any(step.p_values and step.action == "add" for step in (*result.steps, *result.declined)):
        _paragraph(["A candidate may be added with p above alpha, and is then tested again."])
    table([{"Minor": n, "Why it is not selected": why} for n, why in result.minor_reasons.items()])
    table(tables.same_step_rows(result))
    _paragraph(drivers.bound(result))


def _paragraph(texts: Sequence[str], end: bool = True) -> None:
    for text in [*texts, ""] if texts and end else texts:
        print(fill(printable(text), _PROSE_WIDTH, break_long_words=False, break_on_hyphens=False))


def run(
    summary: RunSummary, suspect: Container[str], true_drivers: Mapping[str, list[str]] | None
) -> None:
    records, states = summary.basins, dict.fromkeys(summary.forecast_only, "forecast only")
    held = (r.basin for r in records if r.state == "unchanged" and r.basin in suspect)
    states |= dict.fromkeys(held, "suspect data")
    truth = {name: listing(names) or "none" for name, names in (true_drivers or {}).items()}
    rows: list[tables.Row] = [
        {"Basin": r.basin, "State": states.get(r.basin, r.state), "Drivers found": None}
        for r in records
    ]
    for row, r in zip(rows, records, strict=True):
        row["True drivers"] = truth.get(r.basin)
        if isinstance(r, Record):
            row |= {"Drivers found": drivers.driver_names(r), **tables.headline(r)}
    table(rows)
    _paragraph(forecasts.overlap_note([r for r in records if isinstance(r, Record)]))


def new_warnings(summary: RunSummary) -> None:
    computed = [result for result in summary.basins if result.state == "computed"]
    _warnings(f"{result.basin}: {warning}" for result in computed for warning in result.warnings)


def next_forecasts(records: Iterable[Record]) -> None:
    """Each basin's first lead, or the one that is likeliest to pass a level."""

    def chance(forecast: "Issued") -> float:
        return round(max((forecast.levels or {}).values(), default=0), 1)

    chosen = [(r, max(r.forecast.issued, key=chance)) for r in records if r.forecast]
    # Where there is none, an alert says why.
    made = [(r, one) for r, one in chosen if not one.error]
    table([{"Basin": r.basin} | tables.forecast_cells(one, r.units) for r, one in made])


def history(records: list[StoredRecord]) -> None:
    if not records:
        line("No results are stored yet. `tefs run` computes them.")
    several_targets = len({r.target for r in records}) > 1
    rows = [
        {"Run": r.run, "Stored": formats.moment(r.time_stored), "Basin": r.basin}
        | {"Target": r.target if several_targets else "", "Data to": r.data.end}
        | {"Drivers": drivers.driver_names(r), **tables.headline(r), "Forecast": _next_value(r)}
        for r in records
    ]
    table(rows)
    _paragraph(forecasts.overlap_note(records))


def _next_value(result: Record) -> str:
    cells = tables.forecast_cells(result.forecast.issued[0], None) if result.forecast else {}
    return f"{cells['Forecast']} for {cells['For']}" if "Forecast" in cells else ""


def alert_table(alerts: list["Alert"]) -> None:
    table(
        [{"Basin": a.basin or "(all)", "Alert": a.kind, "What happened": a.message} for a in alerts]
    )


def status(alerts: list["Alert"], basins: int, last_run: str | None) -> None:
    alert_table(alerts)
    health = f"Alerts: {len(alerts)}." if alerts else "Healthy."
    line(
        f"{health} Basins: {basins}. Last run: {formats.moment(last_run) if last_run else 'none'}."
    )


def predictions(found: list["Prediction"]) -> None:
    rows, warnings = [], []
    for basin, entries in groupby(found, lambda entry: entry.basin):
        first, *later = entries
        issued = cast("list[Issued]", [first, *later])
        units = f"{first.units or ''} (anomaly)".strip() if first.anomaly else first.units
        place = {"Basin": basin, "Target": first.target}
        rows += [place | row for row in tables.forecast_rows(issued, units)]
        warnings += [f"{basin}: {warning}" for warning in forecasts.forecast_warnings(issued)]
    table(rows)
    _warnings(warnings)


def hindcast(found: "Hindcast") -> None:
    def cells(own: dict[str, Any]) -> tables.Row:
        row = {
            "Forecasts checked": own["rows"],
            "Skill": formats.score(own["skill_over_last_value"]),
        }
        row |= {"Over climatology": formats.score(own["skill_over_climatology"])}
        if "brier" in own:
            return row | {"Brier score": formats.number(own["brier"])}
        row |= {"MAE": formats.amount(own["mae"]), "NSE": formats.score(own["nse"])}
        return row | {"In the band": f"{own['coverage']:.0%}"}

    leads = [({"Basin": own["basin"], "Lead": own["lead"]}, own) for own in found.scores]
    table([lead | cells(own) for lead, own in leads])
    table(tables.level_rows([(lead, own["levels"]) for lead, own in leads]))
    if not leads:
        line("No forecast could be compared with a value.")
    for basin, entries in groupby(found.forecasts, lambda entry: entry.basin):
        texts = [(entry.issued, entry.error or entry.warning) for entry in entries]
        if troubled := {time: text for time, text in texts if text}:
            time, text = next(iter(troubled.items()))
            nights = (
                f"On {len(troubled):,} of {len(dict(texts)):,} nights, first on {time}: "
                * bool(time)
            )
            _warnings([f"{basin}: {nights}{text}"])
    line("--json gives each forecast, beside what came.")


def description(read: dict[str, Any]) -> None:
    gaps, span = read["gaps"], f"from {read['start']} to {read['end']}"
    line(f"{read['steps']:,} steps of {read['step']}, {span} ({read['calendar']} calendar).")
    if gaps["count"]:
        line("Absent steps: {absent_steps:,}. The longest gap: {longest:,}.".format(**gaps))
    if read["region"]:
        line("Region: longitude {0:g} to {2:g}, latitude {1:g} to {3:g}.".format(*read["region"]))
    line()
    rows = [
        {
            "Variable": name,
            "Units": facts["units"],
            "Missing": f"{facts['missing']:,}",
            "Mean": "" if facts["mean"] is None else f"{facts['mean']:.6g}",
            "Step": facts["step"] if facts["step"] != read["step"] else "",
            "Period": facts["period"],
            "Sum or mean": facts["over_longer_steps"],
            "Taken as missing": _plain(facts["missing_codes"]),
            "Note": facts["state"] if facts["state"] != "varies" else "",
        }
        for name, facts in read["variables"].items()
    ]
    table(rows)
    for file in read["files"]:
        line(file["file"])
        for key, value in file.items():
            if key != "file" and value not in (None, "", [], {}):
                line(f"  {key.replace('_', ' ')}: {_plain(value)}")
    _warnings(read["warnings"])
    line("Each guess has a flag that overrides it: see `tefs inspect --help`.")


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return listing(f"{key} ({item})" for key, item in value.items())
    return listing(value) if isinstance(value, list) else str(value)


def _warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        line(f"warning: {warning}")
