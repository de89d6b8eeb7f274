"""A forecast desk: weather forecasts, late data, levels, hindcasts and the basins above."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tefs
from tefs.clock import now
from tefs.config.basins import find_basins
from tefs.config.forecast_keys import Level
from tefs.config.reaches import basins_above
from tefs.config.study import Study
from tefs.forecasting.levels import chance_of
from tefs.forecasting.summary import QUANTILES
from tefs.monitor.health import alerts_of
from tefs.monitor.metrics import prometheus_text
from tefs.pipeline.checks import accept
from tefs.pipeline.hindcast import hindcast
from tefs.pipeline.predict import predictions
from tefs.store import Store
from tests.support import compute, document, river, write_study

RIVER = river(460)
RIVER.iloc[-4, 0] = 45  # A storm, on the day after the 456th.
DESK = {
    "leads": 2,
    "weather_forecasts": "weather/{basin}.csv",
    "levels": {"flood": {"above": 8}},
    "reselect_after": 100,
}
slow = pytest.mark.slow


def day(row):
    return f"{RIVER.index[row]:%Y-%m-%d}"


def write_weather(folder, frame, issues, scale=1.0):
    """Perfect forecasts of three days, each issued on the day before its first."""
    rain = frame.rain.to_numpy()
    rows = [(day(at), n, scale * rain[at + n]) for at in issues for n in (1, 2, 3)]
    (folder / "weather").mkdir(exist_ok=True)
    table = pd.DataFrame(rows, columns=["issued", "lead_days", "rain"])
    table.to_csv(folder / "weather/a.csv", index=False)


def night(folder, frame, **keys):
    return compute(write_study(folder, {"a": frame}, **keys))["a"]["forecast"]


def asked(folder, question, *arguments, **options):
    with Store.for_reading(study := Study.read(folder / "study.yaml")) as store:
        return question(study, store, *arguments, **options)


def past(folder, first, last):
    return asked(folder, hindcast, day(first), day(last), None, print)


def alerts(folder):
    found = asked(folder, lambda study, store: alerts_of(study, store.snapshot(), now()))
    return {alert.kind: alert.message for alert in found}


def width(issued):
    return issued["quantiles"]["0.95"] - issued["quantiles"]["0.05"]


@slow
def test_a_flood_is_foreseen_and_a_hindcast_is_what_the_nights_issued(tmp_path):
    nights = []
    for newest in range(452, 456):
        write_weather(tmp_path, RIVER, range(300, newest + 1))
        frame = RIVER[: newest + 1].copy()
        if newest == 453:
            frame.iloc[-1, -1] = np.nan
        nights += [(day(newest), one) for one in night(tmp_path, frame, **DESK)["issued"]]
        assert ("level" in alerts(tmp_path)) == (newest == 455)
    assert f"% on {day(457)}." in alerts(tmp_path)["level"]
    metrics = asked(tmp_path, lambda _, store: prometheus_text("s", store.snapshot(True), [], 0))
    chance = nights[-1][1]["levels"]["flood"]
    assert f'lead="2",level="flood"}} {chance}' in metrics and chance > 0.5

    write_weather(tmp_path, RIVER, range(300, 457))
    write_study(tmp_path, {"a": RIVER}, **DESK)
    printed = document("hindcast", tmp_path / "study.yaml", "--from", day(452), "--to", day(455))
    for (issued, one), again in zip(nights, printed["forecasts"], strict=True):
        # The gauge's silence on the second night is not in the files any more.
        assert (one.items() <= again.items()) == (issued != day(453))
        assert (again["issued"], again["observed"]) == (
            issued,
            pytest.approx(RIVER.flow[one["time"]]),
        )
    assert printed["scores"][0]["rows"] == 4
    as_of = asked(tmp_path, predictions, as_of=day(455))
    assert [one.quantiles for one in as_of] == [one["quantiles"] for _, one in nights[-2:]]


@slow
def test_a_hindcast_is_blind_to_all_that_came_later(tmp_path):
    def forecasts(folder, frame):
        write_study(folder, {"up": frame, "a": below(frame)}, **DESK, upstream="reaches.csv")
        (folder / "reaches.csv").write_text("upstream,downstream\nup,a\n")
        write_weather(folder, RIVER, range(300, 456))
        if frame is not RIVER:
            table = pd.read_csv(folder / "weather/a.csv")
            table.loc[table.issued > day(440), "rain"] += 30
            table.to_csv(folder / "weather/a.csv", index=False)
            compute(folder / "study.yaml")
        return [(e.issued, e.basin, e.quantiles) for e in past(folder, 426, 442).forecasts]

    changed = RIVER.copy()
    changed[441:] = 3 * changed[441:] + 1
    pairs = zip(forecasts(tmp_path / "a", RIVER), forecasts(tmp_path / "b", changed), strict=True)
    assert all((one == other) == (one[0] <= day(440)) and one[2] for one, other in pairs)


@slow
def test_a_run_that_covers_its_own_day_is_issued_before_that_days_flow(tmp_path):
    write_study(tmp_path, {"a": RIVER}, **DESK, per_file={"w.csv": {"stamps": "end"}})
    rows = [(day(at), n, RIVER.rain.iloc[at + n - 1]) for at in range(440, 457) for n in (1, 2)]
    pd.DataFrame(rows, columns=["issued", "lead_days", "rain"]).to_csv(
        tmp_path / "w.csv", index=False
    )
    study = tmp_path / "study.yaml"
    study.write_text(study.read_text().replace("weather/{basin}.csv", "w.csv"))
    today, tomorrow = asked(tmp_path, predictions, as_of=day(456))
    assert (today.time, today.warning) == (day(456), None) and tomorrow.levels["flood"] > 0.5


@slow
def test_a_weather_forecast_that_is_missing_or_old_is_told_and_done_without(tmp_path):
    frame, keys = RIVER[:456], DESK | {"levels": {}}
    plain = night(tmp_path / "plain", frame, leads=2)["issued"]
    faults = {"no weather forecast at weather/a.csv": None, "which is too old": range(440, 450)}
    for words, issues in faults.items():
        if issues:
            write_weather(tmp_path, RIVER, issues)
        issued = night(tmp_path, frame, **keys)["issued"]
        assert [one["quantiles"] for one in issued] == [one["quantiles"] for one in plain]
        assert words in issued[0]["warning"] and words in alerts(tmp_path)["stale-data"]
    write_weather(tmp_path, RIVER, [455])
    forecast = night(tmp_path, frame, **keys)
    assert forecast["coming"]["values"]["rain"][0] == 45 and not alerts(tmp_path)
    assert forecast["issued"][1]["value"] > 2 * plain[1]["value"]


@slow
def test_an_archive_takes_out_the_bias_and_members_widen_the_band(tmp_path):
    def second_lead(issues, scale):
        write_weather(tmp_path, RIVER, issues, scale)
        return night(tmp_path, RIVER[:456], **DESK)["issued"][1]

    right, halved = second_lead([455], 1), second_lead([455], 0.5)
    corrected = second_lead(range(300, 456), 0.5)
    assert halved["value"] < 0.8 * right["value"]
    assert corrected["value"] == pytest.approx(right["value"]) and width(corrected) < width(right)
    rows = [f"{day(455)},{n},{m},{9 * m * (n == 1)}" for n in (1, 2, 3) for m in range(11)]
    (tmp_path / "weather/a.csv").write_text("\n".join(["issued,lead_days,member,rain", *rows]))
    assert width(night(tmp_path, RIVER[:456], **DESK)["issued"][1]) > 1.2 * width(right)


@slow
def test_this_mornings_run_is_used_where_it_reaches_and_its_gaps_are_told(tmp_path):
    def after(table):
        (tmp_path / "weather/a.csv").write_text(f"issued,lead_days,rain,wind\n{table}")
        return night(tmp_path, RIVER[:455], **DESK | {"leads": 3})

    write_weather(tmp_path, RIVER, [])
    yesterday = "".join(f"{day(454)},{lead},{lead},5\n" for lead in (1, 2, 3))
    today = f"{day(455)},1,60,5\n{day(455)},2,0,5\n"
    assert after(yesterday + today)["coming"]["values"]["rain"] == [1, 60, 0]
    assert (
        "has no values of rain"
        in after(yesterday.replace(day(454), day(400)) + f"{day(454)},1,,5\n{day(454)},2,,5\n")[
            "lacking"
        ]["weather_forecast"]
    )
    (tmp_path / "weather/a.csv").write_text(f"issued,lead_days,tp,wind\n{yesterday}")
    assert (
        "use `rename`"
        in night(tmp_path, RIVER[:455], **DESK | {"leads": 3})["issued"][0]["warning"]
    )


@slow
def test_a_bad_reading_clears_no_flood_alert_and_once_accepted_stops_no_replay(tmp_path):
    write_weather(tmp_path, RIVER, [455, 456])
    night(tmp_path, RIVER[:456], **DESK)
    frame = RIVER[:457].copy()
    frame.iloc[-1, -1] = 5000
    assert night(tmp_path, frame, **DESK)["issued"][0]["error"]
    assert {"level", "suspect-data"} == alerts(tmp_path).keys()
    assert past(tmp_path, 454, 455).scores[0]["rows"] == 1
    with Store.of(study := Study.read(tmp_path / "study.yaml")) as store:
        accept(*find_basins(study), store)
    assert asked(tmp_path, predictions, as_of=day(456))[0].value > 10


@slow
def test_the_next_sound_reading_ends_the_earlier_chances(tmp_path):
    write_weather(tmp_path, RIVER, [455, 456])
    frame = RIVER[:458].copy()
    frame.iloc[456, -1] = 5000
    night(tmp_path, frame[:456], **DESK)
    assert night(tmp_path, frame[:457], **DESK)["standing"]
    forecast = night(tmp_path, frame, **DESK)
    assert forecast["issued"][0]["levels"] and forecast["standing"] == []
    assert day(457) not in alerts(tmp_path).get("level", "")


@slow
def test_a_silent_gauge_is_bridged_from_the_weather(tmp_path):
    frame = RIVER[:457].copy()
    frame.iloc[-2:, -1] = np.nan
    without = night(tmp_path, frame[:-2], leads=3)["issued"][2]
    (bridged,) = night(tmp_path, frame)["issued"]
    assert (
        bridged["time"] == without["time"] == day(457) and bridged["value"] > 3 * without["value"]
    )
    assert "bridged" in bridged["warning"] and f"after {day(454)}" in alerts(tmp_path)["stale-data"]
    night(tmp_path, frame, delays={"flow": "2d"})
    assert not alerts(tmp_path)
    frame.iloc[-40:, -1] = np.nan
    (ended,) = night(tmp_path / "ended", frame)["issued"]
    assert ended["time"] == day(417) and "a time that has passed" in ended["warning"]


@slow
def test_late_rain_gives_the_same_wider_band_whether_it_is_declared_or_seen(tmp_path):
    frame = RIVER[:450].copy()
    whole = night(tmp_path / "whole", frame)
    declared = night(tmp_path / "declared", frame, delays={"r*": "5d", "snow": 1})
    frame.iloc[-5:, 0] = np.nan
    seen = night(tmp_path / "seen", frame, test_from=day(337))
    assert seen["issued"][0]["quantiles"] == pytest.approx(declared["issued"][0]["quantiles"], 0.05)
    assert "'snow', which is no series" in declared["issued"][0]["warning"]
    scores = [own["tested"][0]["scores"]["selected"] for own in (whole, declared)]
    assert scores[1]["mae"] > 1.5 * scores[0]["mae"] and 0.8 < scores[1]["coverage"] < 0.98


@slow
def test_rows_of_days_to_come_are_a_weather_forecast(tmp_path):
    today = pd.Timestamp(datetime.now(UTC).date())
    frame = RIVER[:459].set_axis(pd.date_range(end=today + pd.Timedelta("2D"), periods=459))
    frame.iloc[-3:, -1], frame.iloc[-3, 0] = np.nan, 200
    first, second = night(tmp_path, frame.rename_axis("date"), leads=2)["issued"]
    assert first["time"] == f"{today:%Y-%m-%d}" and "taken as a forecast" in first["warning"]
    assert second["value"] > 3 * first["value"] and not alerts(tmp_path)


def test_a_season_without_values_is_warned_of(tmp_path):
    frame = RIVER[:"2015-12-31"].copy()
    frame.loc["2015-01", "flow"] = np.nan
    assert "at this time of year" in night(tmp_path, frame)["issued"][0]["warning"]
    assert not night(tmp_path / "other", frame[:-1])["issued"][0]["warning"]


def test_a_slow_driver_is_found_for_the_lead_that_can_use_it(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.standard_normal((300, 3)), RIVER.index[:300], ["a", "b", "flow"])
    frame["flow"] = (0.3 * frame.flow + frame.a.shift(1) + frame.b.shift(4)).fillna(0)
    first, fourth = night(tmp_path, frame, lags=1, leads=[1, 4], min_gain=0.2)["tested"]
    assert (first["drivers"], fourth["drivers"]) == (["a"], ["b"])
    assert fourth["scores"]["selected"]["nse"] > 0.3


def below(frame):
    """A basin that gets the river above a day later, and a little rain of its own."""
    own = river(len(frame), seed=1)
    return own.assign(flow=0.1 * own.flow + frame.flow.shift(1).bfill())


@slow
def test_the_basin_above_is_a_candidate_and_its_faults_only_degrade(tmp_path):
    def run(rows, **frames):
        both = {"01": RIVER[:rows], "a": below(RIVER)[:rows], "b": river(rows, 2)} | frames
        return compute(write_study(tmp_path, both, upstream="reaches.csv", leads=2))

    (tmp_path / "reaches.csv").write_text("source,target\n1,weir\nweir,a\n")
    first = run(450)
    assert first["a"]["selected"][0] == "flow_at_01" and first["a"]["forecast"]["upstream"] == [
        "01"
    ]
    # Two days ahead, the flow above is not known yet, but its forecast is.
    above, own = first["01"]["forecast"]["issued"][0], first["a"]["forecast"]["issued"][1]
    assert own["value"] == pytest.approx(above["value"] + 0.1 * river(450, 1).flow.mean(), abs=0.5)
    printed = {(one.basin, one.lead): one.value for one in asked(tmp_path, predictions)}
    assert printed["a", 2] == own["value"]
    assert {record["state"] for record in run(450).values()} == {"unchanged"}
    states = [record["state"] for record in run(450, **{"01": RIVER[:451]}).values()]
    assert states == ["computed", "computed", "unchanged"]

    write_study(tmp_path, {"a": below(RIVER)[:455]}, upstream="reaches.csv", leads=2)
    (tmp_path / "data/01.csv").write_text("broken")
    for state in ("computed", "unchanged"):
        printed = compute(tmp_path / "study.yaml", failing=True)
        assert (printed["01"]["state"], printed["a"]["state"]) == ("failed", state)
    issued = printed["a"]["forecast"]["issued"][0]
    assert issued["time"] == day(455) and "'01', failed" in issued["warning"] and issued["value"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("upstream,downstream\na,b\nb,a\n", "make a loop"),
        ("upstream,downstream\nx,y\n", "no reach names a basin"),
        ("one,other\na,b\n", "needs `upstream` and `downstream`"),
    ],
)
def test_reaches_that_cannot_be_right_are_refused(tmp_path, table, words):
    (tmp_path / "reaches.csv").write_text(table)
    with pytest.raises(tefs.InputError, match=words):
        basins_above(Study.read(write_study(tmp_path, {}, upstream="reaches.csv")), ["a", "b"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"levels": {"flood": {}}}, "either `above` or `below`"),
        ({"levels": {"flood": {"above": "nan"}}}, "give a number"),
        ({"levels": {"flood": {"above": "bank"}}}, "'bank' is no number, and no column"),
        ({"levels": {"low": {"below": 1}}, "threshold": 1}, "take no `threshold`"),
        ({"delays": {"rain": "soon"}}, "a number and a unit"),
    ],
)
def test_keys_that_cannot_be_right_are_refused(tmp_path, keys, words):
    with pytest.raises(tefs.InputError, match=words):
        night(tmp_path, RIVER[:9], **keys)


def test_the_chance_of_a_level_is_that_of_the_quantiles():
    flow = stats.fisk(3, scale=10)
    quantiles, heights = flow.ppf(QUANTILES)[:, None], flow.ppf([0.05, 0.3, 0.5, 0.93, 0.999])
    above, below = ([chance_of(Level(h, side), quantiles)[0] for h in heights] for side in (1, 0))
    assert above == pytest.approx(flow.sf(heights), rel=0.03)
    assert np.add(above, below) == pytest.approx(1)
    dry = np.zeros((len(QUANTILES), 1))
    levels = Level(0, True), Level(0, False), Level(0.1, False)
    assert [chance_of(level, dry)[0] for level in levels] == [0, 0, 1]


def test_the_predictions_export_has_the_test_periods_quantiles(tmp_path):
    tested = night(tmp_path, RIVER[:200])["tested"][0]["scores"]["selected"]
    table = tefs.history(tmp_path / "study.yaml", "predictions")
    assert (table.q50 - table.observed).abs().mean() == pytest.approx(tested["mae"])
    assert table.observed.between(table.q05, table.q95).mean() == tested["coverage"]
