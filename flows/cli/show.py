"""Results on standard output: tables for people, strict JSON for programs."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any, cast

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flows.terminal import printable
from tefs.errors import listing
from tefs.json_form import to_text
from tefs.results import wording
from tefs.results.record import Failure, Record, RunSummary, StoredRecord
from tefs.results.wording import Row, number
from tefs.selection.steps import Step, outcomes, ranked

if TYPE_CHECKING:
    from tefs.forecasting.summary import Forecasts, Issued
    from tefs.pipeline.predict import Prediction
    from tefs.results.health import Alert

_PIPED_WIDTH = 160
_RIVALS_SHOWN = 3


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


def table(rows: Sequence[Row]) -> None:
    """Cells are Text, never markup."""
    if not (headings := wording.headings(rows)):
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
    line(f"{result.basin}: {wording.answer(result)}")
    line()
    table(wording.driver_rows(result))
    _paragraph(wording.families(result))
    table(wording.score_rows(result))
    for sentence in [*wording.gain(result), wording.setting(result)]:
        line(sentence)
    _warnings(result.warnings)
    if result.forecast:
        line()
        _forecasts(result.forecast, result.units)
    if with_rounds:
        line()
        _rounds(result)


def _forecasts(forecasts: "Forecasts", units: str | None) -> None:
    table(wording.forecast_rows(forecasts.issued, units))
    line(f"Forecasts of the test rows. {wording.SKILL}")
    table(wording.worth_rows(forecasts))
    if forecasts.verified:
        line("Forecasts that runs issued, against what arrived.")
        table(wording.verified_rows(forecasts))
    _warnings(wording.forecast_warnings(forecasts.issued))


def _rounds(result: Record) -> None:
    played = outcomes(result.steps, result.declined)
    table(
        [{"Round": at, "Outcome": how, **_round(step)} for at, (step, how) in enumerate(played, 1)]
    )
    if any(step.p_values and step.action == "add" for step, _ in played):
        _paragraph(["A feature may enter with p above alpha, and is then tested again."])
    table([{"Minor": n, "Why it is not selected": why} for n, why in result.minor_reasons.items()])
    _paragraph(wording.bound(result))


def _paragraph(sentences: Sequence[str]) -> None:
    for sentence in [*sentences, ""] if sentences else []:
        line(sentence)


def _round(step: Step) -> Row:
    rivals = (f"{name} {number(step.scores[name])}" for name in ranked(step)[1:][:_RIVALS_SHOWN])
    te, p = number(step.te), wording.p_value(step.p_value)
    return {"TE (nats)": te, "p": p, "Nearest rivals (TE)": ", ".join(rivals)}


def run(summary: RunSummary, true_drivers: Mapping[str, list[str]] | None = None) -> None:
    records, states = summary.basins, dict.fromkeys(summary.forecast_only, "forecast only")
    truth = {name: listing(drivers) or "none" for name, drivers in (true_drivers or {}).items()}
    rows = [
        {"Basin": r.basin, "State": states.get(r.basin, r.state), "Drivers found": _found(r)}
        | {"True drivers": truth.get(r.basin), **scores}
        for r, scores in zip(records, _headlines(records), strict=True)
    ]
    table(rows)
    for sentence in wording.differing_effects(summary.invariance):
        line(sentence)
    computed = [result for result in records if result.state == "computed"]
    _warnings(f"{result.basin}: {warning}" for result in computed for warning in result.warnings)


def history(records: list[StoredRecord]) -> None:
    if not records:
        line("No results are stored yet. `tefs run` computes them.")
    several_targets = len({r.target for r in records}) > 1
    rows = [
        {"Run": r.run, "Stored": wording.moment(r.time_stored), "Basin": r.basin}
        | {"Target": r.target if several_targets else "", "Data to": r.data.end}
        | {"Drivers": _found(r), **scores, "Forecast": _next_value(r)}
        for r, scores in zip(records, _headlines(records), strict=True)
    ]
    table(rows)


def _next_value(result: Record) -> str:
    cells = wording.forecast_cells(result.forecast.issued[0], None) if result.forecast else {}
    return f"{cells['Forecast']} for {cells['For']}" if "Forecast" in cells else ""


def _found(result: Record | Failure) -> str:
    return "" if result.error else listing(result.selected) or "none"


def _headlines(records: Sequence[Record | Failure]) -> Iterator[Row]:
    metrics = {wording.METRICS[r.headline_metric] for r in records if isinstance(r, Record)}
    test = f"Test {' or '.join(sorted(metrics))}"
    models = {test: "selected", "Past alone": "autoregression", "All": "all"}
    for r in records:
        yield {h: number(r.headline(m)) for h, m in models.items()} if isinstance(r, Record) else {}


def status(alerts: list["Alert"], basins: int, last_run: str | None) -> None:
    table(
        [{"Basin": a.basin or "(all)", "Alert": a.kind, "What happened": a.message} for a in alerts]
    )
    health = f"Alerts: {len(alerts)}." if alerts else "Healthy."
    line(
        f"{health} Basins: {basins}. Last run: {wording.moment(last_run) if last_run else 'none'}."
    )


def predictions(found: list["Prediction"]) -> None:
    rows, warnings = [], []
    for basin, entries in groupby(found, lambda entry: entry.basin):
        first, *later = entries
        issued = cast("list[Issued]", [first, *later])
        units = f"{first.units or ''} (anomaly)".strip() if first.anomaly else first.units
        place = {"Basin": basin, "Target": first.target}
        rows += [place | row for row in wording.forecast_rows(issued, units)]
        warnings += [f"{basin}: {warning}" for warning in wording.forecast_warnings(issued)]
    table(rows)
    _warnings(warnings)


def description(read: dict[str, Any]) -> None:
    gaps, span = read["gaps"], f"from {read['start']} to {read['end']}"
    line(f"{read['steps']:,} steps of {read['step']}, {span} ({read['calendar']} calendar).")
    if gaps["count"]:
        line(
            "Absent steps: {absent_steps:,}, in {count:,} gaps of up to {longest:,}.".format(**gaps)
        )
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
            "Coarsened by": facts["over_longer_steps"],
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
