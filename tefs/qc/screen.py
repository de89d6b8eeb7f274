"""All the checks on a basin's files: what is suspect, and the series without it."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from tefs.arrays import Bools, Floats
from tefs.errors import storable
from tefs.io.files import file_labels
from tefs.qc import value_checks
from tefs.qc.baseline import MOST_VALUES, Baseline, Comparison, packed, same_values, unpacked
from tefs.qc.findings import OF_THE_WHOLE_RECORD, Finding, messages_of
from tefs.qc.last_line import is_cut, last_lines
from tefs.qc.value_checks import LEAST_HISTORY, RECENT_STEPS, CheckedSeries, stuck
from tefs.series.dates import same_step
from tefs.series.series import Series

StoredBaseline = tuple[Baseline, bytes]
"""What was seen, and its values."""


@dataclass(frozen=True)
class Screening:
    raw: Series
    clean: Series
    """With gaps in place of the suspect values, and a warning that says so."""
    alerts: list[Finding] = field(default_factory=list)
    noted: list[Finding] = field(default_factory=list)
    revision: str | None = None
    widely_revised: bool = False
    memory: StoredBaseline | None = None
    """For the next run. None if it should keep the one that it has."""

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
    memory: StoredBaseline | None,
    accept: bool = False,
) -> Screening:
    """Without a `memory` the whole record is checked. With `accept`, the next one believes it all.

    A grid's cells are not checked: they are read only when needed.
    """
    assert raw.dates is not None
    seen, step_days = memory and memory[0], raw.dates.step_days
    if seen and not same_step(step_days, seen.step_days):
        evidence = f"the time step is {step_days:.3g} days, and was {seen.step_days:.3g}"
        changed = Finding("step", raw.target_name, raw.place(0), raw.place(-1), evidence)
        afresh = screen(raw, files, reading, None, accept).memory if accept else None
        return Screening(raw, raw, [changed], memory=afresh)
    both, first_row, seconds = _compared(raw, memory)
    rows = slice(first_row, both.last_row + 1)

    def last_line_of(label: str) -> tuple[list[int], int]:
        held = raw.by_file.get(label, both.names)
        own = [at for at, name in enumerate(both.names) if name in held]
        return own, first_row + _last_filled(both.now[own, rows])

    cuts, endings = cut_files(files, seen, lambda name: both.stamps[last_line_of(name)[1]])
    losses = list(both.losses())
    settled = [old for old in (seen.settled if seen else []) if both.same[_place(both, old)].any()]
    noted = [old for old in settled if old.state == "noted"]
    left_out = _covered(both, noted) & both.same
    for cut in cuts:
        # The reader may have passed over the line, and then the last row is an old one.
        left_out[last_line_of(cut.series)] |= ~both.same[last_line_of(cut.series)]
    found = sorted(
        _value_findings(both, left_out, first_row, settled, labelled=bool(raw.labels)),
        key=lambda finding: both.names.index(finding.series),
    )
    noted += [finding for finding in found if finding.state == "noted"]
    alerts = [*cuts, *losses, *(finding for finding in found if finding.state == "alert")]
    suspect = left_out | _covered(both, found)
    revised = both.revised(suspect)
    result = Screening(
        raw,
        _without(raw, suspect[:, rows], [*alerts, *noted]),
        alerts,
        noted,
        both.revision(revised),
        widely_revised=bool(revised.any(axis=0).sum() > RECENT_STEPS),
    )
    if losses and not accept:
        return result

    settled = [old for old in settled if old.state == "accepted"] + noted
    # A value that raises an alert is not remembered, so every run judges it anew.
    believed = np.where(suspect & ~_covered(both, noted), np.nan, both.now)
    if accept:
        # Old faults raised no alert, so they are not what a user accepts while there is one.
        settled = [one for one in settled if alerts or one.state == "accepted"] + [
            replace(one, state="accepted") for one in alerts or noted
        ]
        believed, endings = both.now.copy(), _endings(files)
    believed[:, :first_row] = both.before[:, :first_row]
    count = 1 + len(raw.parts[0])
    start = max(both.last_row + 1 - MOST_VALUES // count, 0)
    now_seen = Baseline(
        reading, both.names[:count], int(seconds[start]), step_days, endings, settled
    )
    return replace(result, memory=(now_seen, packed(believed[:count, start : rows.stop])))


def _compared(raw: Series, memory: StoredBaseline | None) -> tuple[Comparison, int, np.ndarray]:
    """And the files' first step in it, and the time of each step in seconds."""
    assert raw.dates is not None
    count = len(raw.parts[0])
    own = [raw.target_name, *map(str, raw.names[:count])]
    # Labels have no size, and their codes change with the classes present.
    values = np.vstack([raw.target * (0 if raw.labels else 1), raw.parts[0]])
    earlier, old, start = [], np.empty((0, 0)), 0
    if memory:
        earlier, old = memory[0].names, unpacked(memory[1], len(memory[0].names))
        start = raw.dates.step_of(memory[0].first_second)
    first_row, beyond = max(-start, 0), max(start + old.shape[1] - raw.steps, 0)
    dates = raw.dates.extended(first_row, beyond) if first_row or beyond else raw.dates
    names = list(dict.fromkeys([*own, *earlier]))
    now, before = np.full((2, len(names), len(dates.times)), np.nan)
    now[: len(own), first_row : first_row + raw.steps] = values
    start += first_row
    before[[names.index(name) for name in earlier], start : start + old.shape[1]] = old
    if old.size + len(old) > MOST_VALUES:
        # These did not fit in the memory.
        before[:, :start] = now[:, :start]
    same, last_row = same_values(now, before), first_row + raw.steps - 1
    return Comparison(names, dates.stamps, now, before, same, last_row), first_row, dates.seconds


def _last_filled(values: Floats) -> int:
    return values.shape[1] - 1 - int(np.argmax((~np.isnan(values[:, ::-1])).any(axis=0)))


def cut_files(
    files: Sequence[Path], seen: Baseline | None, last_stamp: Callable[[str], str]
) -> tuple[list[Finding], dict[str, str]]:
    """And the files' endings, as far as they are believed."""
    earlier, cuts, endings = seen.endings if seen else {}, [], {}
    for file, label in file_labels(files).items():
        if not (lines := last_lines(file)):
            continue
        endings[label] = lines[-1]
        # An ending kept under the bare name may be a namesake's, so it can excuse but not accuse.
        if is_cut(lines, earlier.get(label, earlier.get(file.name) or None)):
            evidence = f"the last line is cut short, at '{lines[-1][-40:]}'"
            stamp = last_stamp(name := storable(label))
            cuts.append(Finding("cut", name, stamp, stamp, storable(evidence)))
            endings[label] = earlier.get(label, "")
    return cuts, endings


def _endings(files: Sequence[Path]) -> dict[str, str]:
    labels = file_labels(files)
    return {label: lines[-1] for file, label in labels.items() if (lines := last_lines(file))}


def _value_findings(
    both: Comparison, left_out: Bools, first_row: int, settled: list[Finding], labelled: bool
) -> Iterator[Finding]:
    # Rows that a rolling file has dropped still show the series' habits.
    dropped = np.arange(len(both.stamps)) < first_row
    values = np.where(left_out, np.nan, np.where(dropped, both.before, both.now))
    declared = [old for old in settled if old.state == "accepted"]
    accepted = _covered(both, declared)
    # An accepted leap is real, and yet no habit: the next one should be seen too.
    ends = [replace(old, start=end, end=end) for old in declared for end in (old.start, old.end)]
    odd = _covered(both, [end for end in ends if end.kind in ("spike", "jump")])
    seen_until = _last_filled(both.before)
    # The target comes last, to be judged by the weather that can be believed.
    for at in reversed(range(labelled, len(values))):
        steps = np.flatnonzero(~np.isnan(values[at]))
        new = ~(both.same[at] | dropped)[steps]
        if not new.any() or len(steps) < LEAST_HISTORY:
            continue
        # With too little to go by, the new values must show the habits too.
        first_look = (~new).sum() < max(len(steps) / 2, LEAST_HISTORY)
        was_seen = first_look | ~np.isnan(both.before[at, steps])
        old = was_seen & (steps <= steps[-1] - RECENT_STEPS)
        track = CheckedSeries(
            values[at, steps], steps, new, (~new | first_look) & ~odd[at, steps], old
        )
        of_target = at == 0
        tests = [
            value_checks.impossible(track),
            stuck(track, of_target),
            value_checks.spikes_and_jumps(track, of_target),
        ]
        if of_target:
            tests.insert(2, value_checks.ratios(track, values[1:, steps]))
        else:
            tests.insert(2, value_checks.rescaled_showers(track))
        explained = accepted[at, steps].copy()
        for fault in chain(*tests):
            span = fault.start + np.flatnonzero(
                new[fault.start : fault.stop] | (fault.kind == "stuck")
            )
            if not len(span) or explained[span[0]]:
                continue
            # The step back from a fault is no second fault.
            explained[span[0] : span[-1] + 2] = True
            values[at, steps[span]] = np.nan
            first, last = steps[span[[0, -1]]]
            is_past = first_look and last <= min(seen_until, steps[-1] - RECENT_STEPS)
            stamps = both.stamps[first], both.stamps[last]
            evidence = f"it {fault.evidence}"
            yield Finding(
                fault.kind, both.names[at], *stamps, evidence, "noted" if is_past else "alert"
            )


def _place(both: Comparison, finding: Finding) -> tuple[list[int], slice]:
    series = [at for at, name in enumerate(both.names) if name == finding.series]
    return series, slice(
        bisect_left(both.stamps, finding.start), bisect_right(both.stamps, finding.end)
    )


def _covered(both: Comparison, findings: list[Finding]) -> Bools:
    covered = np.zeros(both.now.shape, dtype=bool)
    for finding in findings:
        covered[_place(both, finding)] = True
    return covered


def _without(raw: Series, suspect: Bools, findings: list[Finding]) -> Series:
    if not findings:
        return raw
    first, *grids = raw.parts
    return replace(
        raw,
        target=np.where(suspect[0], np.nan, raw.target),
        parts=[np.where(suspect[1 : 1 + len(first)], np.nan, first), *grids],
        warnings=(*raw.warnings, f"Suspect values were left out. {messages_of(findings)}"),
    )
