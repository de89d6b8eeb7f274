"""Results on standard output: tables for people, strict JSON for programs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flows.terminal import printable
from tefs.errors import listing
from tefs.results import wording
from tefs.results.record import Record, headline_metric, headline_score
from tefs.results.wording import number
from tefs.selection import recap

_PIPED_WIDTH = 160
_RIVALS_SHOWN = 3


def as_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def line(text: str = "") -> None:
    print(printable(text))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are Text, never markup. Columns with nothing in them are left out."""
    cells = [["" if cell is None else printable(cell) for cell in row] for row in rows]
    used = [at for at in range(len(headers)) if any(row[at] for row in cells)]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at in used:
        grid.add_column(Text(headers[at]), overflow="fold")
    for row in cells:
        grid.add_row(*(Text(row[at]) for at in used))
    if cells:
        console = Console()
        console.width = console.width if console.is_terminal else _PIPED_WIDTH
        console.print(grid)
        line()


def record(result: Record, with_rounds: bool) -> None:
    line(f"{result['basin']}: {wording.answer(result)}")
    line()
    table(wording.DRIVER_COLUMNS, wording.driver_rows(result))
    _paragraph(wording.families(result))
    table(*wording.score_table(result))
    for sentence in [*wording.gain(result), wording.setting(result)]:
        line(sentence)
    _warnings(result["warnings"])
    if with_rounds:
        line()
        _rounds(result)


def _rounds(result: Record) -> None:
    rounds = [
        [at, outcome, number(step["te"]), wording.p_value(step["p_value"]), _rivals(step)]
        for at, (step, outcome) in enumerate(recap.outcomes(result), 1)
    ]
    table(["Round", "Outcome", "TE (nats)", "p", "Nearest rivals (TE)"], rounds)
    if any(step["p_values"] and step["action"] == "add" for step, _ in recap.outcomes(result)):
        _paragraph(["A feature may enter with p above alpha, and is then tested again."])
    table(["Minor", "Why it is not selected"], result.get("minor_reasons", {}).items())
    _paragraph(wording.bound(result))


def _paragraph(sentences: Sequence[str]) -> None:
    for sentence in [*sentences, ""] if sentences else []:
        line(sentence)


def _rivals(step: dict[str, Any]) -> str:
    rivals = [name for name in recap.ranked(step) if name != step["feature"]][:_RIVALS_SHOWN]
    return ", ".join(f"{name} {number(step['scores'][name])}" for name in rivals)


def run(document: dict[str, Any], true_drivers: Mapping[str, list[str]] | None = None) -> None:
    records, truth = document["basins"], true_drivers or {}
    rows = [
        [
            result["basin"],
            result["state"],
            "" if result["error"] else listing(result["selected"]) or "none",
            listing(truth[result["basin"]]) or "none" if result["basin"] in truth else "",
            *_headline(result),
        ]
        for result in records
    ]
    table(["Basin", "State", "Drivers found", "True drivers", *_headline_columns(records)], rows)
    for sentence in wording.differing_effects(document["invariance"]):
        line(sentence)
    computed = [result for result in records if result["state"] == "computed"]
    _warnings(
        f"{result['basin']}: {warning}" for result in computed for warning in result["warnings"]
    )


def history(records: list[Record]) -> None:
    if not records:
        line("No results are stored yet. `tefs run` computes them.")
    several_targets = len({r["target"] for r in records}) > 1
    rows = [
        [
            r["run"],
            wording.moment(r["time_stored"]),
            r["basin"],
            r["target"] if several_targets else "",
            r["data"]["end"],
            listing(r["selected"]) or "none",
            *_headline(r),
        ]
        for r in records
    ]
    table(
        ["Run", "Stored", "Basin", "Target", "Data to", "Drivers", *_headline_columns(records)],
        rows,
    )


def _headline(result: Record) -> list[str]:
    return [
        number(headline_score(result, model)) if result["scores"] else ""
        for model in ("selected", "autoregression", "all")
    ]


def _headline_columns(records: list[Record]) -> list[str]:
    metrics = {wording.METRICS[headline_metric(result)] for result in records if result["scores"]}
    return [f"Test {' or '.join(sorted(metrics))}", "Past alone", "All"]


def status(alerts: list[dict[str, Any]], basins: int, last_run: str | None) -> None:
    table(
        ["Basin", "Alert", "What happened"],
        [[a["basin"] or "(all)", a["kind"], a["message"]] for a in alerts],
    )
    health = f"Alerts: {len(alerts)}." if alerts else "Healthy."
    line(
        f"{health} Basins: {basins}. Last run: {wording.moment(last_run) if last_run else 'none'}."
    )


def predictions(found: list[dict[str, Any]]) -> None:
    def value(prediction: dict[str, Any]) -> str:
        if prediction["probabilities"]:
            return f"{prediction['value']} ({max(prediction['probabilities'].values()):.0%})"
        return f"{prediction['value']:.5g}{' (anomaly)' if prediction['anomaly'] else ''}"

    rows = [
        [p["basin"], p["target"], p["time"], "" if p["error"] else value(p), p["error"]]
        for p in found
    ]
    table(["Basin", "Target", "For", "Prediction", "Why not"], rows)
    _warnings(f"{p['basin']}: {p['warning']}" for p in found if p["warning"])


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
        [
            name,
            facts["units"],
            f"{facts['missing']:,}",
            "" if facts["mean"] is None else f"{facts['mean']:.6g}",
            facts["step"] if facts["step"] != read["step"] else "",
            facts["over_longer_steps"],
            _plain(facts["missing_codes"]),
            facts["state"] if facts["state"] != "varies" else "",
        ]
        for name, facts in read["variables"].items()
    ]
    table(
        [
            "Variable",
            "Units",
            "Missing",
            "Mean",
            "Step",
            "Coarsened by",
            "Taken as missing",
            "Note",
        ],
        rows,
    )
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
