"""The values that the last run trusted, and how the files now differ from them."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats
from tefs.errors import listing
from tefs.qc.findings import Finding

MOST_VALUES = 2_000_000
# Files are often written again with other rounding.
_OF_VALUE, _OF_SPREAD = 1e-5, 1e-4
_MOST_LOST_SHARE = 0.25
_MOST_WITHDRAWN, _LEAST_DATE_JUMP = 1, 365
_SERIES_NAMED = 3


@dataclass(frozen=True)
class Baseline:
    reading: str
    """A hash of the settings by which the files were read."""
    names: list[str]
    first_second: int
    step_days: float
    endings: dict[str, str]
    """What follows each text file's last line break, by the file's label."""
    settled: list[Finding]
    """The findings that are noted or accepted."""


def packed(values: Floats) -> bytes:
    """(series, steps). Seven digits are enough to tell a revision."""
    limit = np.finfo(np.float32).max
    return zlib.compress(np.clip(values, -limit, limit).astype("<f4").tobytes(), 1)


def unpacked(stored: bytes, series: int) -> Floats:
    return np.frombuffer(zlib.decompress(stored), "<f4").reshape(series, -1).astype(float)


def same_values(now: Floats, before: Floats) -> Bools:
    """(series, steps). False where either is missing."""
    highest, lowest = np.fmax.reduce(before, axis=1), np.fmin.reduce(before, axis=1)
    middle = np.nansum(before, axis=1) / np.maximum((~np.isnan(before)).sum(axis=1), 1)
    spread = np.minimum(highest - middle, middle - lowest)[:, None]
    return np.abs(now - before) <= _OF_VALUE * np.abs(before) + _OF_SPREAD * spread


@dataclass(frozen=True)
class Comparison:
    """The files' values and the baseline's, on an axis that covers both. The target is first."""

    names: list[str]
    stamps: list[str]
    now: Floats
    before: Floats
    same: Bools
    last_row: int
    """The files' last step."""

    def losses(self) -> Iterator[Finding]:
        """Lost values and mistyped dates. A file may drop its oldest rows, or its last one."""
        there, was = ~np.isnan(self.now), ~np.isnan(self.before)
        if len(gone := np.flatnonzero(was[0, self.last_row + 1 :])) > _MOST_WITHDRAWN:
            end = self.stamps[self.last_row + 1 + gone[-1]]
            evidence = f"the record has shrunk, and now ends at {self.stamps[self.last_row]}"
            yield Finding("shrunk", self.names[0], self.stamps[self.last_row + 1], end, evidence)
            return
        known = np.flatnonzero(was[0])
        later = known[-1] + np.flatnonzero(there[0, known[-1] :]) if len(known) else known
        if (
            jumps := np.diff(later) > max(np.ptp(known) if len(known) else 0, _LEAST_DATE_JUMP)
        ).any():
            before, after = (self.stamps[step] for step in later[jumps.argmax() :][:2])
            evidence = f"the date leaps from {before}, by more than the whole record's length"
            yield Finding("date", self.names[0], after, self.stamps[later[-1]], evidence)
            return
        first_row = there.any(axis=0).argmax()
        for at, name in enumerate(self.names):
            start = there[at].argmax() if there[at].any() else first_row
            lost = start + np.flatnonzero((was[at] & ~there[at])[start:])
            if len(lost) > _MOST_LOST_SHARE * was[at, start:].sum():
                kind, evidence = "shrunk", f"the record has shrunk by {len(lost):,} values"
                if not there[at].any():
                    kind, evidence = "gone", f"the column has gone{self._renaming_hint(at)}"
                yield Finding(kind, name, self.stamps[lost[0]], self.stamps[lost[-1]], evidence)

    def _renaming_hint(self, gone: int) -> str:
        for at in np.flatnonzero(np.isnan(self.before).all(axis=1)):
            both = ~np.isnan(self.now[at] + self.before[gone])
            if (
                both.any()
                and same_values(self.now[[at]], self.before[[gone]])[0, both].mean() > 0.9
            ):
                return f", and seems to have been renamed '{self.names[at]}'"
        return ""

    def revised(self, suspect: Bools) -> Bools:
        """The values that changed, except each series' last, whose period may have been open."""
        was = ~np.isnan(self.before)
        has_later = np.cumsum(was[:, ::-1], axis=1)[:, ::-1] > 1
        return was & has_later & ~np.isnan(self.now) & ~self.same & ~suspect

    def revision(self, revised: Bools) -> str | None:
        parts, series = [], np.flatnonzero(revised.any(axis=1))
        for at in series[:_SERIES_NAMED]:
            steps = np.flatnonzero(revised[at])
            now, before = self.now[at, steps], self.before[at, steps]
            size = np.abs(now - before).mean()
            share = f" ({size / np.abs(before).mean():.0%})" if before.any() else ""
            dates = dict.fromkeys(self.stamps[step] for step in steps[[0, -1]])
            parts.append(
                f"{len(steps):,} of '{self.names[at]}', {' to '.join(dates)}, "
                f"by {size:.3g}{share} on average"
            )
        if len(series) > _SERIES_NAMED:
            parts.append(f"and some of {listing(self.names[at] for at in series[_SERIES_NAMED:])}")
        return f"Past values were revised: {'; '.join(parts)}." if parts else None
