"""What a basin hands down the river: its checked flow, and its forecasts."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tefs.arrays import Floats
from tefs.forecasting.given import Given
from tefs.forecasting.summary import Issued
from tefs.qc.screen import Screening
from tefs.series.dates import same_step
from tefs.series.known import MOST_BRIDGED, newest_steps
from tefs.series.series import Series
from tefs.store.record import Hydrograph, Record
from tefs.store.rows import History
from tefs.timeline.calendars import seconds_of


def flow_name(target: str, basin: str) -> str:
    return f"{target}_at_{basin}"


@dataclass(frozen=True)
class Upstream:
    basin: str
    name: str = ""
    """Of its flow, among the candidates of the basin below."""
    units: str | None = None
    step_days: float = 0
    last: str = ""
    flow: Floats = field(default_factory=lambda: np.empty(0))
    """Up to the time `last`."""
    issued: Sequence[Issued] = ()
    warning: str = ""

    @classmethod
    def of(
        cls, record: Record, drawn: Hydrograph, issued: Sequence[Issued], is_suspect: bool
    ) -> Self:
        name = record.basin
        if drawn.labels:
            return cls(name, warning=f"The basin above, '{name}', has classes, and is not used.")
        flow = np.array(drawn.target, dtype=float)
        # Without the steps over which a silent gauge was bridged.
        flow = flow[: np.flatnonzero(~np.isnan(flow))[-1] + 1]
        flow[drawn.left_out] = np.nan
        warning = f"The basin above, '{name}', has suspect data, which is left out." * is_suspect
        series, step_days = flow_name(record.target, name), record.data.step_days
        last = drawn.time[len(flow) - 1]
        return cls(name, series, record.units, step_days, last, flow, issued, warning)

    @classmethod
    def stored(cls, basin: str, history: History) -> Self:
        result, drawn = history.results and history.results[0].unpacked([]), history.hydrograph()
        if not (result and drawn and result.record.forecast):
            return cls.without_result(basin)
        return cls.of(
            result.record, drawn, result.record.forecast.issued, bool(history.report.alerts)
        )

    @classmethod
    def without_result(cls, basin: str) -> Self:
        return cls(basin, warning=f"The basin above, '{basin}', has no result, and is not used.")

    def after_failure(self) -> Self:
        effect = f"its flow ends at {self.last}" if self.last else "it is not used"
        return replace(self, warning=f"The basin above, '{self.basin}', failed, so {effect}.")

    def given(self, clean: Series, start: int, steps: int) -> Given | None:
        """Its forecasts of these steps, if they reach the last. Skipped leads are interpolated."""
        known = [(_step(clean, one.time), one.quantiles) for one in self.issued if one.quantiles]
        # A forecast that starts later has seen values that are not known yet.
        if not known or known[-1][0] < start + steps - 1 or _step(clean, self.last) >= start:
            return None
        due, newest = [step for step, _ in known], np.flatnonzero(~np.isnan(self.flow))[-1]
        due = [_step(clean, self.last) - len(self.flow) + 1 + newest, *due]
        by_quantile = np.array([list(quantiles.values()) for _, quantiles in known]).T
        wanted = start + np.arange(steps)
        return Given.of_quantiles(
            np.array([np.interp(wanted, due, [self.flow[newest], *own]) for own in by_quantile])
        )


def digest_of(upstream: Sequence[Upstream]) -> str:
    digest = hashlib.sha256()
    for own in upstream:
        digest.update(repr(replace(own, flow=np.empty(0))).encode() + own.flow.tobytes())
    return digest.hexdigest() if upstream else ""


def with_upstream(
    screening: Screening, upstream: Sequence[Upstream], stop: int | None
) -> tuple[Screening, list[str]]:
    """The flows above as further candidates, which their own runs have checked; and warnings.

    Nothing is taken from step `stop` on.
    """
    raw, warnings, usable = screening.raw, [own.warning for own in upstream if own.warning], []
    for own in (own for own in upstream if own.last):
        assert raw.dates is not None
        if not same_step(own.step_days, raw.dates.step_days):
            warnings.append(f"The basin above, '{own.basin}', has another step, and is not used.")
        elif _step(raw, own.last) < newest_steps(raw.target[None])[0] - MOST_BRIDGED:
            warnings.append(f"The basin above, '{own.basin}', ends at {own.last}, and is not used.")
        elif own.name not in raw.names:
            usable.append(own)
    if not upstream:
        return screening, warnings
    clean = _with_flows(screening.clean, usable, stop)
    clean = replace(clean, warnings=(*clean.warnings, *warnings))
    return replace(screening, raw=_with_flows(raw, usable, stop), clean=clean), warnings


def _with_flows(series: Series, upstream: list[Upstream], limit: int | None) -> Series:
    stops = [_step(series, own.last) + 1 for own in upstream]
    # As for its own files, a step past those that can be bridged.
    furthest = limit or series.steps - series.beyond + MOST_BRIDGED + 2
    series = series.between(0, max(series.steps, min(max(stops, default=0), furthest)))
    flows = np.full((len(upstream), series.steps), np.nan)
    for row, own, stop in zip(flows, upstream, stops, strict=True):
        steps = np.arange(stop - len(own.flow), stop)
        within = (steps >= 0) & (steps < series.steps)
        row[steps[within]] = own.flow[within]
    (plain, *grids), names = series.parts, [own.name for own in upstream]
    return replace(
        series,
        names=[*series.names[: len(plain)], *names, *series.names[len(plain) :]],
        parts=[np.vstack([plain, flows]), *grids],
        units_of=series.units_of | {own.name: own.units for own in upstream if own.units},
        upstream={own.name: own.basin for own in upstream},
    )


def _step(series: Series, time: str) -> int:
    assert series.dates is not None
    return series.dates.step_of(seconds_of(time, series.dates.calendar))
