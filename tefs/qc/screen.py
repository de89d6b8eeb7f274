"""Run all the checks on a basin's data, and return the findings and the cleaned series.

A value is suspect if it is impossible, spikes or jumps far beyond any before, is rain in other
units, or is stuck. `value_checks` has the limits, which are more lenient until a series has 700
values.

A file is suspect if its last line is cut, if the record ends earlier or has lost over a quarter of
a series, if a new row lies further ahead than the record is long, or if a column or the time step
has changed. A cut line costs only the series of its own file. A revised label of a class target is
not noticed.

A revision is no fault: the new values are used. A change to `target`, `candidates`, `always`,
`cells`, `region` or a reading key makes the next run a first run, so an alert about a shrunk record
then goes away although the data is still missing.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from tefs.arrays import Bools, Floats
from tefs.errors import storable
from tefs.io.files import file_labels
from tefs.io.last_line import is_cut, last_lines
from tefs.io.read.names import names_flow, names_rain
from tefs.qc.baseline import MOST_VALUES, Baseline, Comparison, packed, same_values, unpacked
from tefs.qc.checked_series import CheckedSeries
from tefs.qc.findings import OF_THE_WHOLE_RECORD, Finding, messages_of, unconfirmed_warning
from tefs.qc.storms import Judge, Weather, flood_judge, rain_judge, unexplained, without_coming_rain
from tefs.qc.value_checks import (
    LEAST_HISTORY,
    RECENT_STEPS,
    flow_ratios,
    impossible,
    rescaled_showers,
    spikes_and_jumps,
    stuck,
)
from tefs.series.dates import same_step
from tefs.series.series import Series

StoredBaseline = tuple[Baseline, bytes]  # With its values, as `packed` writes them.


@dataclass(frozen=True)
class Screening:
    raw: Series
    clean: Series
    """With gaps in place of the suspect values, and a warning that says so."""
    alerts: list[Finding] = field(default_factory=list)
    noted: list[Finding] = field(default_factory=list)
    revision: str | None = None
    widely_revised: bool = False
    baseline: StoredBaseline | None = None
    """The baseline for the next run, or None if the stored one stays."""
    unconfirmed: list[Finding] = field(default_factory=list)
    """Heavy rain and floods that are used, though nothing has confirmed them yet."""

    @property
    def record_is_suspect(self) -> bool:
        return any(alert.kind in OF_THE_WHOLE_RECORD for alert in self.alerts)

    @property
    def last_value_is_suspect(self) -> bool:
        return bool(np.isnan(self.clean.target[self.raw.newest]))


def screen(
    raw: Series,
    files: Sequence[Path],
    reading: str,
    stored: StoredBaseline | None,
    accept: bool = False,
    accepted: Sequence[Finding] = (),
) -> Screening:
    """Check what differs from the `stored` baseline, or the whole record if there is none.

    With `accept`, the new baseline trusts every value. What is `accepted` raises no alert, although
    the baseline does not have it. A grid's cells are not checked, since they are read only when
    needed.
    """
    assert raw.dates is not None
    baseline, step_days = stored and stored[0], raw.dates.step_days
    if baseline and not same_step(step_days, baseline.step_days):
        evidence = f"the time step is {step_days:.3g} days, and was {baseline.step_days:.3g}"
        changed = Finding("step", raw.target_name, raw.place(0), raw.place(-1), evidence)
        restarted = screen(raw, files, reading, None, accept).baseline if accept else None
        return Screening(raw, raw, [_with_files(changed, raw)], baseline=restarted)
    comparison, first_row, seconds = _compare(raw, stored)
    rows = slice(first_row, comparison.last_row + 1)

    def last_line_of(label: str) -> tuple[list[int], int]:
        held = raw.by_file.get(label, comparison.names)
        own = [at for at, name in enumerate(comparison.names) if name in held]
        return own, first_row + _last_filled(comparison.now[own, rows])

    cuts, endings = cut_files(
        files, baseline, lambda name: comparison.stamps[last_line_of(name)[1]]
    )
    losses = list(comparison.losses())
    settled = [
        old
        for old in (baseline.settled if baseline else [])
        if comparison.same[_index_of(comparison, old)].any()
    ]
    settled += [one for one in accepted if one not in settled]
    noted = [old for old in settled if old.state == "noted"]
    left_out = _mask_of(comparison, noted) & comparison.same
    for cut in cuts:
        # The reader may have passed over the line, and then the last row is an old one.
        left_out[last_line_of(cut.series)] |= ~comparison.same[last_line_of(cut.series)]
    found = sorted(
        _value_findings(comparison, left_out, first_row, settled, raw),
        key=lambda finding: comparison.names.index(finding.series),
    )
    unconfirmed = list(dict.fromkeys(one for one in found if one.state == "unconfirmed"))
    found = [finding for finding in found if finding.state != "unconfirmed"]
    noted += [finding for finding in found if finding.state == "noted"]
    alerts = [*cuts, *losses, *(finding for finding in found if finding.state == "alert")]
    suspect = left_out | _mask_of(comparison, found)
    revised = comparison.revised(suspect)
    result = Screening(
        raw,
        _warned_of(unconfirmed, _without_suspects(raw, suspect[:, rows], [*alerts, *noted])),
        [_with_files(alert, raw) for alert in alerts],
        noted,
        comparison.revision(revised),
        widely_revised=bool(revised.any(axis=0).sum() > RECENT_STEPS),
        unconfirmed=unconfirmed,
    )
    if losses and not accept:
        return result

    settled = [old for old in settled if old.state == "accepted"] + noted
    # A value that raises an alert stays out of the baseline, so every run checks it again.
    trusted = np.where(suspect & ~_mask_of(comparison, noted), np.nan, comparison.now)
    # So does what cannot be judged yet, and weather after the newest flow, which may be a forecast.
    is_open = _mask_of(comparison, [replace(one, end=comparison.stamps[-1]) for one in unconfirmed])
    is_open[:, _last_filled(comparison.now[:1]) + 1 :] = True
    trusted[is_open & ~comparison.same & ~_mask_of(comparison, noted)] = np.nan
    if accept:
        # A user accepts the alerts. Old faults, which raised none, only if there is no alert.
        settled = [one for one in settled if alerts or one.state == "accepted"] + [
            replace(one, state="accepted") for one in alerts or noted
        ]
        trusted = comparison.now.copy()
        endings = {
            name: lines[-1]
            for file, name in file_labels(files).items()
            if (lines := last_lines(file))
        }
    trusted[:, :first_row] = comparison.before[:, :first_row]
    count = 1 + len(raw.parts[0])
    start = max(comparison.last_row + 1 - MOST_VALUES // count, 0)
    new_baseline = Baseline(
        reading, comparison.names[:count], int(seconds[start]), step_days, endings, settled
    )
    return replace(result, baseline=(new_baseline, packed(trusted[:count, start : rows.stop])))


def _with_files(finding: Finding, raw: Series) -> Finding:
    """A finding about a cut line has its file in place of a series."""
    files = (file for file, held in raw.by_file.items() if finding.series in (file, *held))
    return replace(finding, files=tuple(files))


def _compare(raw: Series, stored: StoredBaseline | None) -> tuple[Comparison, int, np.ndarray]:
    """The comparison, the files' first step in it, and the time of each step in seconds."""
    assert raw.dates is not None
    count = len(raw.parts[0])
    own = [raw.target_name, *map(str, raw.names[:count])]
    # Labels have no size, and their codes change with the classes present.
    values = np.vstack([raw.target * (0 if raw.labels else 1), raw.parts[0]])
    earlier, old, start = [], np.empty((0, 0)), 0
    if stored:
        earlier, old = stored[0].names, unpacked(stored[1], len(stored[0].names))
        start = raw.dates.step_of(stored[0].first_second)
    first_row, beyond = max(-start, 0), max(start + old.shape[1] - raw.steps, 0)
    dates = raw.dates.extended(first_row, beyond) if first_row or beyond else raw.dates
    names = list(dict.fromkeys([*own, *earlier]))
    now, before = np.full((2, len(names), len(dates.times)), np.nan)
    now[: len(own), first_row : first_row + raw.steps] = values
    start += first_row
    before[[names.index(name) for name in earlier], start : start + old.shape[1]] = old
    if old.size + len(old) > MOST_VALUES:
        # The baseline had no room for the oldest values, so they count as unchanged.
        before[:, :start] = now[:, :start]
    same, last_row = same_values(now, before), first_row + raw.steps - 1
    return Comparison(names, dates.stamps, now, before, same, last_row), first_row, dates.seconds


def _last_filled(values: Floats) -> int:
    return values.shape[1] - 1 - int(np.argmax((~np.isnan(values[:, ::-1])).any(axis=0)))


def cut_files(
    files: Sequence[Path], baseline: Baseline | None, last_stamp: Callable[[str], str]
) -> tuple[list[Finding], dict[str, str]]:
    """A finding for each file whose last line is cut short, and the last trusted line of each."""
    earlier, cuts, endings = baseline.endings if baseline else {}, [], {}
    for file, label in file_labels(files).items():
        if not (lines := last_lines(file)):
            continue
        endings[label] = lines[-1]
        # An ending stored under the bare name may be another file's, so it only prevents alerts.
        if is_cut(lines, earlier.get(label, earlier.get(file.name) or None)):
            evidence = f"the last line is cut short, at '{lines[-1][-40:]}'"
            stamp = last_stamp(name := storable(label))
            cuts.append(Finding("cut", name, stamp, stamp, storable(evidence), files=(name,)))
            endings[label] = earlier.get(label, "")
    return cuts, endings


def _value_findings(
    comparison: Comparison, left_out: Bools, first_row: int, settled: list[Finding], raw: Series
) -> Iterator[Finding]:
    # Rows that a rolling file has dropped still show what is usual for the series.
    dropped = np.arange(len(comparison.stamps)) < first_row
    values = np.where(left_out, np.nan, np.where(dropped, comparison.before, comparison.now))
    accepted_findings = [old for old in settled if old.state == "accepted"]
    accepted = _mask_of(comparison, accepted_findings)
    # An accepted jump must not widen the limits, or the next one would be missed.
    ends = [
        replace(old, start=end, end=end)
        for old in accepted_findings
        for end in (old.start, old.end)
    ]
    accepted_edges = _mask_of(comparison, [end for end in ends if end.kind in ("spike", "jump")])
    last_checked = _last_filled(comparison.before)
    assert raw.dates is not None
    candidates, labelled = comparison.names[1:], bool(raw.labels)
    named = [at for at, name in enumerate(candidates) if name in raw.rains or names_rain(name)]
    rains = [at for at in named if _is_amount(values[1 + at])]
    flow, newest_flow = values[0].copy(), _last_filled(values[:1])
    is_river = not labelled and _is_amount(flow, is_named=names_flow(raw.target_name))
    for at in rains:
        values[1 + at] = without_coming_rain(values[1 + at], newest_flow)
    # The target comes last, since its checks use the candidates without their faults.
    for at in reversed(range(labelled, len(values))):
        steps = np.flatnonzero(~np.isnan(values[at]))
        new = ~(comparison.same[at] | dropped)[steps]
        if not new.any() or len(steps) < LEAST_HISTORY:
            continue
        # With too little history, the limits are learnt from the new values too.
        is_first_check = (~new).sum() < max(len(steps) / 2, LEAST_HISTORY)
        was_checked = is_first_check | ~np.isnan(comparison.before[at, steps])
        old = was_checked & (steps <= steps[-1] - RECENT_STEPS)
        series = CheckedSeries(
            values[at, steps], steps, new, (~new | is_first_check) & ~accepted_edges[at, steps], old
        )
        of_target = at == 0
        weather = Weather(candidates, values[1:], rains, raw.dates.step_days)
        judge: Judge = unexplained
        if is_river and of_target and (series.history > 0).any():
            judge = flood_judge(series, weather)
        elif is_river and at - 1 in rains and (series.history > 0).any():
            judge = rain_judge(series, flow, weather)
        faults = chain(
            impossible(series),
            stuck(series, of_target, weather if is_river and of_target else None),
            flow_ratios(series, values[1:, steps], judge)
            if of_target
            else rescaled_showers(series),
            spikes_and_jumps(series, of_target, judge),
        )
        explained = accepted[at, steps].copy()
        for fault in faults:
            span = fault.start + np.flatnonzero(
                new[fault.start : fault.stop] | (fault.kind == "stuck")
            )
            if not len(span) or explained[span[0]]:
                continue
            if fault.is_unconfirmed:
                stamp, name = comparison.stamps[steps[span[0]]], comparison.names[at]
                yield Finding(fault.kind, name, stamp, stamp, f"it {fault.evidence}", "unconfirmed")
                continue
            # The step back from a fault is no second fault.
            explained[span[0] : span[-1] + 2] = True
            values[at, steps[span]] = np.nan
            first, last = steps[span[[0, -1]]]
            is_old = is_first_check and last <= min(last_checked, steps[-1] - RECENT_STEPS)
            stamps = comparison.stamps[first], comparison.stamps[last]
            evidence = f"it {fault.evidence}"
            yield Finding(
                fault.kind, comparison.names[at], *stamps, evidence, "noted" if is_old else "alert"
            )


def _is_amount(values: Floats, is_named: bool = False) -> bool:
    """A river that groundwater feeds has no long upper tail, so its name must tell."""
    steps = np.flatnonzero(~np.isnan(values))
    every = np.full(len(steps), True)
    series = CheckedSeries(values[steps], steps, every, every, every)
    return bool((values > 0).any()) and (series.never_negative if is_named else series.is_amount)


def _warned_of(unconfirmed: list[Finding], series: Series) -> Series:
    if not unconfirmed:
        return series
    return replace(series, warnings=(*series.warnings, unconfirmed_warning(unconfirmed)))


def _index_of(comparison: Comparison, finding: Finding) -> tuple[list[int], slice]:
    series = [at for at, name in enumerate(comparison.names) if name == finding.series]
    return series, slice(
        bisect_left(comparison.stamps, finding.start), bisect_right(comparison.stamps, finding.end)
    )


def _mask_of(comparison: Comparison, findings: list[Finding]) -> Bools:
    covered = np.zeros(comparison.now.shape, dtype=bool)
    for finding in findings:
        covered[_index_of(comparison, finding)] = True
    return covered


def _without_suspects(raw: Series, suspect: Bools, findings: list[Finding]) -> Series:
    if not findings:
        return raw
    first, *grids = raw.parts
    return replace(
        raw,
        target=np.where(suspect[0], np.nan, raw.target),
        parts=[np.where(suspect[1 : 1 + len(first)], np.nan, first), *grids],
        warnings=(*raw.warnings, f"Suspect values were left out. {messages_of(findings)}"),
    )
