"""What the checks find, and what they leave alone."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.gauges import whole_gauges
from tefs.io.last_line import is_cut
from tefs.qc.screen import screen
from tefs.series.frames import series_from
from tests.support import river, split


def weather(rows=1560, **options):
    frame = river(rows, **options).round(3)
    noise = np.random.default_rng(9).normal(0, 2, rows)
    return frame.assign(heat=(10 + 9 * np.sin(np.arange(rows) / 58.1) + noise).round(1))


def screened(frame, baseline=None, **options):
    X, y = split(frame)
    return screen(series_from(y, X=X), [], "", baseline, **options)


def after(before, now):
    return screened(now, screened(before).baseline)


def found(findings):
    return [(finding.kind, finding.series, finding.start, finding.end) for finding in findings]


def day(row):
    return str((pd.Timestamp("2015-01-01") + pd.Timedelta(days=row)).date())


FAULTS = {
    "rain spike": ("rain", 1530, 1531, lambda x: 6553.5, "spike", "6553.5"),
    "negative flow": ("flow", 1530, 1532, lambda x: -1.0, "impossible", "never negative"),
    "stuck gauge": ("flow", 1546, 1560, lambda x: 2.5, "stuck", "for 14 steps"),
    "stuck rain": ("rain", 1550, 1560, lambda x: 5.0, "stuck", "at 5"),
    "litres": ("flow", 1530, 1560, lambda x: x * 1000, "jump", "from"),
    "a spell in other units": ("flow", 1510, 1540, lambda x: x / 35.3, "jump", "from"),
    "kelvin": ("heat", 1540, 1560, lambda x: x + 273.15, "jump", "kelvin"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_left_out(fault):
    name, start, stop, change, kind, words = FAULTS[fault]
    frame = weather()
    frame.loc[frame.index[start:stop], name] = change(frame[name][start:stop])
    result = after(weather()[:1500], frame)
    # The first of the stuck values may be real.
    start += kind == "stuck"
    assert found(result.alerts) == [(kind, name, day(start), day(stop - 1))]
    assert words in result.alerts[0].message
    values = np.vstack([result.clean.target, result.clean.parts[0]])
    assert np.isnan(values).sum() == stop - start
    assert found(screened(frame, result.baseline).alerts) == found(result.alerts)
    mended = screened(weather(), result.baseline)
    assert mended.alerts == []
    assert mended.revision is None or kind == "stuck"


def test_rain_in_metres_shows_after_a_few_showers():
    frame = weather()
    frame.loc[frame.index[1510:], "rain"] /= 1000
    (alert,) = after(weather()[:1500], frame).alerts
    assert (alert.kind, alert.series, alert.end) == ("jump", "rain", day(1559))
    assert "m and mm" in alert.message


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dry", [False, True])
def test_floods_droughts_and_rounded_low_flows_are_no_faults(seed, dry):
    frame = weather(seed=seed, dry=dry, rainless=40)
    frame["flow"] = frame.flow.round(2)
    frame["snow"] = np.maximum(5 - frame.heat.rolling(20, min_periods=1).mean(), 0)
    first = screened(frame[:1500])
    assert first.alerts + first.noted + screened(frame, first.baseline).alerts == []


def test_a_first_look_notes_old_faults_and_alerts_on_present_ones():
    frame = weather()
    frame.iloc[[300, 800, 1555], 0] = 6553.5
    first = screened(frame[:1558])
    assert [finding.start for finding in first.noted] == [day(300), day(800)]
    assert [finding.start for finding in first.alerts] == [day(1555)]
    frame.iloc[[300, 1555], 0] = 1.0
    later = screened(frame, first.baseline)
    assert (later.alerts, found(later.noted)) == ([], [("spike", "rain", day(800), day(800))])
    assert np.isnan(later.clean.parts[0][0]).nonzero()[0].tolist() == [800]


def test_a_spike_in_a_storm_costs_its_own_day_and_not_the_rest_of_the_record():
    frame = weather()
    wettest = int(frame.rain[200:900].argmax()) + 201
    frame.loc[frame.index[wettest], "flow"] *= 1e5
    assert np.isnan(screened(frame).clean.target).nonzero()[0].tolist() == [wettest]


def test_accepted_values_are_believed_while_they_last():
    frame = weather()
    frame.loc[frame.index[1520:], "flow"] = 2.5
    alerting = after(weather()[:1500], frame[:1540])
    accepted = screened(frame[:1540], alerting.baseline, accept=True)
    assert len(accepted.alerts) == 1
    later = screened(frame, accepted.baseline)
    assert (later.alerts, np.isnan(later.clean.target).sum()) == ([], 0)


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        (lambda frame: frame[:500], "shrunk", "now ends at 2016-05-14"),
        (lambda frame: frame.drop(frame.index[200:1200]), "shrunk", "by 1,000 values"),
        (lambda frame: frame.drop(columns="rain"), "gone", "has gone"),
        (lambda frame: frame.rename(columns={"rain": "tp"}), "gone", "renamed 'tp'"),
        (lambda frame: frame[::7], "step", "and was 1"),
    ],
)
def test_a_record_that_has_lost_something(change, kind, words):
    result = after(weather()[:1500], change(weather()))
    assert (result.alerts[0].kind, result.baseline) == (kind, None)
    assert words in result.alerts[0].message


def test_a_rolling_window_is_ordinary_and_is_still_checked():
    frame, baseline = weather(), screened(weather()[:1500]).baseline
    for end in range(1505, 1560, 5):
        result = screened(frame[end - 20 : end].astype("float32"), baseline)
        assert (result.alerts, result.revision) == ([], None)
        baseline = result.baseline
    frame.iloc[-1, 0] = 6553.5
    assert found(screened(frame[-20:], baseline).alerts) == [
        ("spike", "rain", day(1559), day(1559))
    ]


def test_a_revision_is_measured():
    frame = weather()
    frame.loc[frame.index[100:1100], "flow"] *= 1.5
    result = after(weather()[:1500], frame)
    assert result.alerts == []
    assert f"1,000 of 'flow', {day(100)} to {day(1099)}" in result.revision
    assert "(50%)" in result.revision
    assert screened(frame, result.baseline).revision is None


@pytest.mark.parametrize(
    ("earlier", "last", "before", "cut"),
    [
        ("2020-01-01,1.5,30.25", "2020-01-09,1.5,30.2", None, True),
        ("2020-01-01,1.5,30.25", "2020-01-09,1.5,30.21", "", False),
        ("2020-01-01,1.5,30", "2020-01-09,1.5,3", "", True),
        ("2020-01-01,1.5,30", "2020-01-09,1.5,3", "2020-01-08,1.5,30", False),
        ("2020-01-01,1.5,30", "2020-01-09,1.", None, True),
        ("2020-01-01,1.5,30", "Source: an agency", "", False),
        ("2020-01-01,1.5,30", "", "", False),
    ],
)
def test_a_last_line_that_is_cut(earlier, last, before, cut):
    assert is_cut(["date,rain,flow", *[earlier] * 8, last], before) == cut


def test_the_largest_real_floods_are_no_faults(reference_data):
    for gauge in whole_gauges():
        frame = gauge.weather.assign(flow=gauge.flow)
        if len(frame) > 3000:
            peak = 1000 + int(np.nanargmax(gauge.flow[1000:]))
            assert after(frame[: peak - 5][-1826:], frame[: peak + 5][-1836:]).alerts == [], (
                gauge.name
            )


def test_a_dry_river_may_start_at_any_flow():
    frame = weather(dry=True)
    start = np.flatnonzero((frame.flow == 0) & (frame.rain.rolling(5).sum() == 0))[-1]
    frame.loc[frame.index[start], "flow"] = frame.flow.max() / 2
    assert after(frame[:start], frame[: start + 1]).alerts == []


def test_late_drivers_do_not_excuse_a_change_of_units():
    frame = weather()
    frame["flow"] = frame.flow.rolling(10, min_periods=1).mean().round(3)
    now = frame[:1501].copy()
    now.iloc[-1] = [np.nan, np.nan, 35.3 * frame.flow.iloc[1500], np.nan]
    assert found(after(frame[:1500], now).alerts) == [("spike", "flow", day(1500), day(1500))]


def test_a_flood_in_the_wrong_units_does_not_end_the_fault():
    frame = weather()
    flood = np.interp(np.arange(60), [20, 30, 40], [1, 30, 1])
    frame.loc[frame.index[1500:], "flow"] *= flood / 100
    assert found(after(weather()[:1500], frame).alerts) == [("jump", "flow", day(1500), day(1559))]


def nights(frame, first):
    """Each night's screening, from the row `first` on."""
    result = screened(frame[:first])
    for last in range(first, len(frame)):
        yield (result := screened(frame[: last + 1], result.baseline))


def with_storm(rain, flows):
    """In units of the records before it."""
    frame = weather()[:1506]
    frame.loc[frame.index[1500:], "rain"] = [rain * frame.rain.max(), 0, 0, 0, 0, 0]
    frame.loc[frame.index[1500:], "flow"] = flows(frame.flow.iloc[1499], frame.flow.max())
    return frame


def test_a_storm_far_beyond_the_record_is_kept_on_every_night():
    frame = with_storm(5, lambda low, top: [low, 8 * top, 2 * top, top / 2, 2 * low, low])
    results = [*nights(frame, 1500), screened(frame)]
    assert [result.alerts + result.noted for result in results] == [[]] * 7
    assert [len(result.unconfirmed) for result in results] == [1] + [0] * 6
    assert "nothing confirms them yet. 'rain'" in results[0].clean.warnings[-1]
    assert not np.isnan(results[0].clean.parts[0]).any()


def test_heavy_rain_that_the_river_ignores_is_found_out():
    results = list(nights(with_storm(5, lambda low, _: low * 0.97 ** np.arange(1, 7)), 1500))
    assert [bool(result.unconfirmed) for result in results] == [True] * 3 + [False] * 3
    assert found(results[3].alerts) == [("spike", "rain", day(1500), day(1500))]


def test_coming_rain_is_neither_a_spike_nor_revised():
    frame = with_storm(10, lambda *_: np.nan)
    tonight = after(frame[:1500], frame)
    assert tonight.alerts + screened(frame).alerts == []
    assert screened(weather()[:1506], tonight.baseline).revision is None
    frame.iloc[1502, 0] = 6553.5
    assert found(after(frame[:1500], frame).alerts) == [("spike", "rain", day(1502), day(1502))]


def smooth_river():
    """It has never risen sharply. Its last fortnight is dry."""
    frame = weather()[:1510].rename(columns={"heat": "temperature"})
    frame["flow"] = frame.flow.rolling(20, min_periods=1).mean().round(3)
    frame.loc[frame.index[1496:], "rain"] = 0
    frame.loc[frame.index[1490:], "temperature"] = np.linspace(9, 10, 20)
    frame.loc[frame.index[1490:], "flow"] = np.linspace(0.101, 0.1, 20)
    return frame


def test_a_flood_that_recedes_was_real_though_the_rain_was_missed():
    frame = smooth_river()
    frame.loc[frame.index[1500:1505], "flow"] = [2.07, 0.94, 0.42, 0.2, 0.13]
    before = screened(frame[:1500], accept=True).baseline
    assert screened(frame[:1501], before).alerts
    assert screened(frame, before).alerts == []


def test_a_recession_in_other_units_is_no_flood():
    frame = smooth_river()[:1506]
    frame.loc[frame.index[1500:], "flow"] = [1.95, 1.14, 0.78, 0.018, 0.015, 0.014]
    (alert,) = screened(frame, screened(frame[:1500], accept=True).baseline).alerts
    assert (alert.start, alert.end) == tuple(f"{day:%Y-%m-%d}" for day in frame.index[[1500, 1502]])


def test_a_flood_is_kept_after_a_thaw_and_while_the_rain_is_late():
    frame = smooth_river()[:1501]
    frame.loc[frame.index[-1], "flow"] *= 20
    assert screened(frame, screened(frame[:1500], accept=True).baseline).alerts
    thaw = frame.copy()
    thaw.loc[frame.index[1400:1499], "temperature"] = np.linspace(-6, -1, 99)
    assert screened(thaw, screened(thaw[:1500], accept=True).baseline).alerts == []
    late = frame.assign(rain=frame.rain[:1496])
    tonight = screened(late, screened(late[:1500], accept=True).baseline)
    assert (tonight.alerts, len(tonight.unconfirmed)) == ([], 1)
    assert screened(frame, tonight.baseline).alerts


@pytest.mark.parametrize(
    ("degrees", "share", "kinds"), [(-8, 0.5, []), (8, 0.5, ["stuck"]), (-8, 0.8, ["stuck"])]
)
def test_one_flow_for_weeks_is_an_estimate_under_ice(degrees, share, kinds):
    frame = weather().rename(columns={"heat": "temperature"})
    frame.loc[frame.index[1490:], "temperature"] = np.linspace(degrees, degrees - 1, 70)
    frame.loc[frame.index[1520:], "flow"] = frame.flow.quantile(share)
    before = screened(frame[:1500], accept=True).baseline
    assert [alert.kind for alert in screened(frame, before).alerts] == kinds


def test_accepting_a_spike_neither_accepts_old_faults_nor_hides_new_ones():
    frame = weather()
    frame.iloc[300, 0] = 6553.5
    baseline = screened(frame[:1500]).baseline
    frame.loc[frame.index[[1505, *range(1520, 1560)]], "heat"] += 273.15
    later = screened(frame, screened(frame[:1510], baseline, accept=True).baseline)
    assert found(later.noted) == [("spike", "rain", day(300), day(300))]
    assert found(later.alerts) == [("jump", "heat", day(1520), day(1559))]


def test_a_mistyped_year_alerts_until_it_is_mended():
    frame = weather()[:1501]
    typo = frame.rename({frame.index[-1]: frame.index[-1] + pd.DateOffset(years=10)})
    result = after(frame[:1500], typo)
    assert (result.alerts[0].kind, result.record_is_suspect, result.baseline) == (
        "date",
        True,
        None,
    )
    assert after(frame, frame[:1500]).alerts == []
