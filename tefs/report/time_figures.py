"""A basin's figures over time: the hydrograph, the forecast, and its runs."""

from bisect import bisect_left
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tefs.forecasting.summary import BAND, Issued
from tefs.json_form import Json
from tefs.report.figures import axis, band, colour, figure, line, short, text, titled
from tefs.settings import matches
from tefs.store.record import Hydrograph, Record, Result, StoredRecord
from tefs.wording.forecasts import band_of
from tefs.wording.formats import span
from tefs.wording.skill import ahead, first_test, skill

_STEPS_BEFORE_A_FORECAST = 30
_LEGIBLE = 1200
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

    def figure(self, height: int, **across: object) -> Json:
        hydrograph, record = self.hydrograph, self.record
        rain = hydrograph.rain.values[self.steps] if hydrograph.rain else []
        wettest = max(filter(None, rain), default=0)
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
            # A filled staircase looks like bars, and is far quicker to draw than thousands.
            bars = {"fill": "tozeroy", "fillcolor": "--sky", "line": {"shape": "hvh"}}
            traces.append(line(short(hydrograph.rain.name), rain, "--sky", 0.5, yaxis="y2", **bars))
            title = titled("Rain", hydrograph.rain.units or "no units")
            axes["yaxis2"] = axis(title, domain=[0.8, 1], range=[1.05 * wettest, 0], nticks=4)
        if record.classes:
            axes["yaxis3"] = axis("Chance (%)", domain=[0, 0.31], range=[-3, 103], nticks=4)
        drawing = figure(traces, height, hovermode="x unified", hoversubplots="axis", **axes)
        drawing["layout"]["shapes"] = self._marks()
        return drawing | {"x": hydrograph.time[self.steps]}

    def _target(self) -> list[Json]:
        hydrograph, steps = self.hydrograph, range(len(self.hydrograph.time))[self.steps]
        left_out = set(hydrograph.left_out).intersection(steps)
        values = [None if step in left_out else hydrograph.target[step] for step in steps]
        traces = [line(_OBSERVED, values, "--ink", 1.1, legendrank=1)]
        if hydrograph.labels:
            named = [
                None if code is None else text(hydrograph.labels[int(code)]) for code in values
            ]
            traces[0] |= {"mode": "markers", "marker": {"size": 5}}
            traces[0] |= {"customdata": named, "hovertemplate": "%{customdata}"}
        elif len(steps) <= _STEPS_BEFORE_A_FORECAST:
            traces[0] |= {"mode": "lines+markers", "marker": {"size": 4}}
        if left_out:
            x, y = zip(
                *((hydrograph.time[n], hydrograph.target[n]) for n in sorted(left_out)), strict=True
            )
            # A cross stays within the good values' range, or one spike would flatten the rest.
            good = [value for value in values if value is not None] or y
            shown = np.clip(np.array(y), np.min(np.array(good)), np.max(np.array(good))).tolist()
            crosses = {"mode": "markers", "marker": {"symbol": "x", "size": 8, "color": "--red"}}
            hover = {"customdata": y, "hovertemplate": "%{customdata}"}
            traces.append({"name": "Suspect, left out", "x": x, "y": shown, **crosses, **hover})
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
        if (level := settings.get("threshold")) is not None and not of_anomaly:
            across = {"xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
            stroke = {"color": "--orange", "dash": "dash", "width": 1}
            named = {"name": f"Threshold, {level:g}", "showlegend": True}
            marks.append({"type": "line", "line": stroke, **across, **named})
        return marks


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
            line(name, median, "--orange", 1.2, x=time, legendgroup="forecast"),
        ]
    step_days = record.data.step_days
    last = {f"Last {span(60, step_days)}": 60, "Last year": round(365.25 / step_days)}
    last["Test period"] = len(time)
    # Over many years, the forecasts would be lost in the ink.
    first = -min(max(last["Last year"], 120), _LEGIBLE) if len(hydrograph.time) > _LEGIBLE else 0
    height = 560 if record.classes else 470
    drawing = panels.figure(
        height, fixedrange=False, range=[hydrograph.time[first], hydrograph.time[-1]]
    )
    drawing["layout"]["dragmode"] = "zoom"
    counts = sorted(
        (count, name) for name, count in last.items() if 10 < count < len(hydrograph.time)
    )
    zooms = [(name, hydrograph.time[-count]) for count, name in counts]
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


def forecast(record: Record, hydrograph: Hydrograph, issued: Sequence[Issued]) -> Json | None:
    if not (issued := [one for one in issued if not one.error]):
        return None
    panels = _Panels(record, hydrograph, slice(-_STEPS_BEFORE_A_FORECAST, None))
    time = [one.time for one in issued]
    if record.classes:
        known = issued[0].probabilities or {}
        chances = {name: [(one.probabilities or {})[name] for one in issued] for name in known}
        panels.forecasts = _chances(time, chances, "lines+markers")
        return panels.figure(500)
    # The band opens from the last value, from which the forecasts start.
    fan, last = [hydrograph.time[-1], *time], hydrograph.target[-1]
    low, median, high = ([(one.quantiles or {})[level] for one in issued] for level in BAND)
    hover_text = "%{customdata[1]} (%{customdata[0]} to %{customdata[2]})"
    dots: Json = {"mode": "lines+markers", "customdata": [*map(band_of, issued)]}
    panels.forecasts = [
        band("90% band", fan, [last, *low], [last, *high], "--orange-band"),
        line("Forecast", median, "--orange", 2, x=time, hovertemplate=hover_text, **dots),
    ]
    return panels.figure(360)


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
