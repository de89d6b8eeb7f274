"""A basin's figures over time: the hydrograph, the forecast, and its runs."""

from bisect import bisect_left
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tefs.forecasting.summary import BAND, Coming, Issued
from tefs.json_form import Json
from tefs.report.figures import LEGEND, axis, band, colour, figure, line, short, text, titled
from tefs.settings import matches
from tefs.store.record import RECENT_STEPS, Hydrograph, Record, Result, StoredRecord
from tefs.wording.forecasts import band_of
from tefs.wording.skill import ahead, first_test, skill

_PERIODS = {
    "hour": 1 / 24,
    "24 hours": 1,
    "7 days": 7,
    "60 days": 60,
    "year": 365.25,
    "10 years": 3652.5,
    "30 years": 10957.5,
}
"""In days. A period gets a button if it holds more than `_FEWEST` steps."""
_FEWEST, _LEGIBLE = 10, 1500
_MILLISECONDS_A_DAY = 86_400_000
_FLASHY = 10
"""The highest hundredth of the values, over their median."""
_DATES = {"type": "date", "hoverformat": "%Y-%m-%d"}
_OBSERVED = "Observed"
_SKILLS = {"selected": ("Skill", "solid"), "autoregression": ("Skill without drivers", "dot")}


@dataclass
class _Panels:
    """Rain above the target, and below it the chances of its classes, on one time axis."""

    record: Record
    hydrograph: Hydrograph
    steps: slice
    forecasts: list[Json] = field(default_factory=list)
    coming: Coming | None = None

    def figure(self, height: int, **across: object) -> Json:
        hydrograph, record = self.hydrograph, self.record
        rain = self._rain()
        wettest = max((value for trace in rain for value in trace["y"] if value), default=0)
        bottom, top = (0.36 if record.classes else 0), (0.74 if wettest else 1)
        target = axis(titled(record.target, record.units), domain=[bottom, top], zeroline=False)
        if hydrograph.labels:
            names = [text(short(label)) for label in hydrograph.labels]
            ticks = {"tickvals": [*range(len(names))], "ticktext": names}
            target = axis(short(record.target), domain=[bottom, top], zeroline=False, **ticks)
        dates = _DATES if record.data.step_days > 0.9 else {"type": "date"}
        axes = {"xaxis": axis("Date", anchor="free", **dates) | across, "yaxis": target}
        traces = [*self.forecasts, *self._target()]
        if hydrograph.rain and wettest:
            traces += rain
            title = titled("Rain", hydrograph.rain.units or "no units")
            axes["yaxis2"] = axis(title, domain=[0.8, 1], range=[1.05 * wettest, 0], nticks=4)
        if record.classes:
            axes["yaxis3"] = axis("Chance (%)", domain=[0, 0.31], range=[-3, 103], nticks=4)
        drawing = figure(traces, height, hovermode="x unified", hoversubplots="axis", **axes)
        drawing["layout"] |= {"shapes": self._marks(), "barmode": "overlay"}
        drawing["layout"]["legend"] = LEGEND | {"traceorder": "normal"}
        return drawing | {"x": hydrograph.time[self.steps], "fitted": True}

    def _rain(self) -> list[Json]:
        if not (rain := self.hydrograph.rain):
            return []
        name, fallen, coming = short(rain.name), rain.values[self.steps], self.coming
        if len(fallen) > RECENT_STEPS:
            # A filled staircase looks like bars, and is far quicker to draw than thousands.
            stairs = {"fill": "tozeroy", "fillcolor": "--sky", "line": {"shape": "hvh"}}
            return [line(name, fallen, "--sky", 0.5, yaxis="y2", **stairs)]
        width = 0.8 * self.record.data.step_days * _MILLISECONDS_A_DAY
        bars = {"type": "bar", "yaxis": "y2", "width": width, "yhoverformat": ".3~r"}
        traces = [bars | {"name": text(name), "y": fallen, "marker": {"color": "--sky"}}]
        if coming and rain.name in coming.values:
            hollow = {"color": "--blue-band", "line": {"color": "--blue", "width": 1}}
            expected = {"x": coming.times, "y": coming.values[rain.name], "marker": hollow}
            traces.append(bars | {"name": "Rain forecast", **expected})
        return traces

    def _target(self) -> list[Json]:
        hydrograph, steps = self.hydrograph, range(len(self.hydrograph.time))[self.steps]
        left_out = set(hydrograph.left_out).intersection(steps)
        values = [None if step in left_out else hydrograph.target[step] for step in steps]
        traces = [line(_OBSERVED, values, "--ink", 1.1, legendrank=1, meta="observed")]
        if hydrograph.labels:
            named = [
                None if code is None else text(hydrograph.labels[int(code)]) for code in values
            ]
            traces[0] |= {"mode": "markers", "marker": {"size": 5}}
            traces[0] |= {"customdata": named, "hovertemplate": "%{customdata}"}
        elif len(steps) <= RECENT_STEPS:
            traces[0] |= {"mode": "lines+markers", "marker": {"size": 4}}
        if left_out:
            x, y = zip(
                *((hydrograph.time[n], hydrograph.target[n]) for n in sorted(left_out)), strict=True
            )
            crosses = {"mode": "markers", "marker": {"symbol": "x", "size": 8, "color": "--red"}}
            traces.append(
                {"name": "Suspect, left out", "x": x, "y": y, "meta": "suspect"} | crosses
            )
        return traces

    def _marks(self) -> list[Json]:
        time, settings = self.hydrograph.time[self.steps], self.record.settings
        wash = {"fillcolor": "--red-wash", "line": {"color": "--red-wash", "width": 5}}
        marks: list[Json] = [
            {"type": "rect", "layer": "below", "yref": "paper", "y0": 0, "y1": 1, **wash}
            | {"x0": max(finding.start, time[0]), "x1": min(finding.end, time[-1])}
            for finding in self.hydrograph.suspect
            if time[0] <= finding.end and finding.start <= time[-1]
        ]
        of_anomaly = matches(self.record.target, settings.get("anomalies", ()))
        if (threshold := settings.get("threshold")) is not None and not of_anomaly:
            marks.append(_level("Threshold", threshold, "--orange"))
        levels = self.record.forecast.levels if self.record.forecast else {}
        return marks + [_level(name, level.value, "--red") for name, level in levels.items()]


def _level(name: str, value: float, shade: str) -> Json:
    across = {"xref": "paper", "x0": 0, "x1": 1, "y0": value, "y1": value}
    label = {"text": text(f"{short(name)}, {value:,g}"), "font": {"color": shade, "size": 11}}
    label |= {"textposition": "start", "yanchor": "bottom"}
    stroke = {"color": shade, "dash": "dash", "width": 1}
    return {"type": "line", "line": stroke, "label": label, **across}


def full_record(record: Record, hydrograph: Hydrograph) -> Json:
    """The hydrograph, with the forecasts of the test period over it."""
    panels, test = _Panels(record, hydrograph, slice(None)), first_test(record)
    start = min(bisect_left(hydrograph.time, record.test_from or ""), len(hydrograph.time) - 1)
    time, columns = (
        hydrograph.time[start:],
        {key: own[start:] for key, own in hydrograph.forecast.items()},
    )
    if test and record.classes:
        panels.forecasts = _chances(time, columns, "lines")
    elif test:
        low, median, high = (columns[level] for level in BAND)
        name = f"Forecast {ahead(record, test.lead)} ahead"
        panels.forecasts = [
            band("90% band", time, low, high, "--orange-band"),
            line(name, median, "--orange", 1.2, x=time),
        ]
    steps = len(hydrograph.time)
    counts = {name: round(days / record.data.step_days) for name, days in _PERIODS.items()}
    last = {f"Last {name}": count for name, count in counts.items() if _FEWEST < count < steps}
    # Over many years, the forecasts would be lost in the ink.
    first = -max((n for n in last.values() if n <= _LEGIBLE < steps), default=0)
    if _FEWEST < len(time) < steps:
        last["Test period"] = len(time)
    height = 560 if record.classes else 470
    drawing = panels.figure(
        height, fixedrange=False, range=[hydrograph.time[first], hydrograph.time[-1]]
    )
    drawing["layout"]["dragmode"] = "zoom"
    zooms = [(name, hydrograph.time[-last[name]]) for name in sorted(last, key=last.__getitem__)]
    return drawing | {
        "zooms": [*zooms, ("All", hydrograph.time[0])],
        "log": _wants_log(record, hydrograph),
    }


def _wants_log(record: Record, hydrograph: Hydrograph) -> bool | None:
    """Whether to start on a log scale. None if the values do not allow one."""
    values = np.delete(np.array(hydrograph.target, dtype=float), hydrograph.left_out)
    values = values[~np.isnan(values)]
    if hydrograph.labels or not len(values) or values.min() < 0 or values.max() == 0:
        return None
    middle, high = np.quantile(values, [0.5, 0.99])
    return bool(record.settings.get("log_target") or high > _FLASHY * middle > 0)


def forecast(record: Record, hydrograph: Hydrograph) -> Json | None:
    """The newest forecast, after the latest values and what earlier runs had issued for them."""
    assert record.forecast is not None
    issued = [one for one in record.forecast.issued if not one.error]
    if not issued and not hydrograph.issued:
        return None
    panels = _Panels(record, hydrograph, slice(-RECENT_STEPS, None), coming=record.forecast.coming)
    time = [one.time for one in issued]
    if record.classes:
        known = (issued[0].probabilities or {}) if issued else {}
        chances = {name: [(one.probabilities or {})[name] for one in issued] for name in known}
        panels.forecasts = _chances(time, chances, "lines+markers")
        return panels.figure(500)
    panels.forecasts = _earlier_forecasts(record, hydrograph.issued)
    if issued:
        low, median, high = ([(one.quantiles or {})[level] for one in issued] for level in BAND)
        # The band opens from the last value, from which the forecasts start.
        step = max(at for at, value in enumerate(hydrograph.target) if value is not None)
        fan, last = [hydrograph.time[step], *time], hydrograph.target[step]
        panels.forecasts += [
            band("90% band", fan, [last, *low], [last, *high], "--orange-band"),
            line("Forecast", median, "--orange", 2, mode="lines+markers", **_hovered(issued)),
        ]
    return panels.figure(420)


def _earlier_forecasts(record: Record, earlier: Sequence[Issued]) -> list[Json]:
    """Of the longest and the shortest lead: a mark for each, on a line that spans its band."""
    leads = sorted({one.lead for one in earlier})
    styles = dict.fromkeys(leads[-1:], ("--pink", 9)) | dict.fromkeys(leads[:1], ("--blue", 5))
    traces = []
    for lead, (shade, size) in styles.items():
        own = [one for one in earlier if one.lead == lead]
        low, median, high = ([(one.quantiles or {})[level] for one in own] for level in BAND)
        ends = [end for pair in zip(low, high, strict=True) for end in (*pair, None)]
        times = [time for one in own for time in (one.time, one.time, None)]
        name = f"Issued {ahead(record, lead)} before"
        marks: Json = {"mode": "markers", "marker": {"color": shade, "size": size}, **_hovered(own)}
        spans: Json = {"x": times, "showlegend": False, "hoverinfo": "skip", "opacity": 0.45}
        traces += [
            line("", ends, shade, 2, legendgroup=name, **spans),
            line(name, median, shade, legendgroup=name, **marks),
        ]
    return traces


def _hovered(issued: Sequence[Issued]) -> Json:
    return {
        "x": [one.time for one in issued],
        "customdata": [*map(band_of, issued)],
        "hovertemplate": "%{customdata[1]} (%{customdata[0]} to %{customdata[2]})",
    }


def _chances(time: Sequence[str], by_class: dict[str, list], mode: str) -> list[Json]:
    """A line for each class's probability. Of two classes, only the second is drawn."""
    names = list(by_class)[1:] if len(by_class) == 2 else list(by_class)
    return [
        line(
            f"Chance of '{name}'",
            [None if chance is None else round(100 * chance, 1) for chance in by_class[name]],
            colour(rank),
            x=time,
            yaxis="y3",
            mode=mode,
        )
        for rank, name in enumerate(names)
    ]


def comparable(records: Sequence[StoredRecord]) -> list[StoredRecord]:
    """The records with the same target and shortest lead as the first, which is the newest."""

    def subject(record: Record) -> tuple[str, bool, float | None]:
        return record.target, bool(record.classes), record.settings.get("threshold")

    leads = [test.lead if (test := first_test(record)) else None for record in records]
    return [
        record
        for record, lead in zip(records, leads, strict=True)
        if subject(record) == subject(records[0]) and lead in (leads[0], None)
    ]


def runs(records: Sequence[StoredRecord]) -> Json:
    """Oldest first: each driver's share above, and the forecast's skill below."""
    numbers, traces = [str(record.run) for record in records], []
    shares: list[dict[Hashable, float]] = [
        {own.feature: 100 * own.share for own in record.drivers if own.share is not None}
        for record in records
    ]
    for rank, name in enumerate(dict.fromkeys(name for own in shares[::-1] for name in own)):
        heights = [round(own[name]) if name in own else None for own in shares]
        bars = {"type": "bar", "marker": {"color": colour(rank)}}
        traces.append({"name": text(short(name)), "y": heights, **bars})
    tests = [first_test(record) for record in records]
    for model, (name, dash) in _SKILLS.items():
        skills = [
            skill(record, test.lead, test.scores[model]) if test else None
            for record, test in zip(records, tests, strict=True)
        ]
        dots: Json = {"mode": "lines+markers", "line": {"dash": dash}}
        traces.append(line(name, skills, "--ink", yaxis="y2", yhoverformat=".2f", **dots))
    axes = {
        "xaxis": axis("Run", type="category", anchor="y2", tickangle=0),
        "yaxis": axis("Share (%)", domain=[0.52, 1], range=[0, 100]),
        "yaxis2": axis("Skill (1 is perfect)", domain=[0, 0.45], rangemode="tozero"),
    }
    return figure(traces, 340, barmode="stack", hovermode="x unified", **axes) | {"x": numbers}


def least_squares(result: Result) -> Json:
    record, columns = result.record, result.predictions
    title = titled(record.target, record.units)
    if record.classes:
        two = len(record.classes) == 2
        title = f"Chance of '{record.classes[1]}' (0 to 1)" if two else "Class, counted from 0"
    elif record.settings.get("log_target"):
        title = f"ln of {title}"
    traces = [
        line(_OBSERVED, columns["observed"], "--ink", 1),
        line("With the drivers", columns["selected"], "--orange"),
    ]
    axes = {"xaxis": axis("Date", fixedrange=False, **_DATES), "yaxis": axis(title)}
    return figure(traces, 280, hovermode="x", dragmode="zoom", **axes) | {"x": columns["time"]}
