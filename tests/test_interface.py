"""The public interface. Names may be added here, and never removed or changed."""

import dataclasses
import inspect

import pytest
import typer

import tefs
from flows.cli.app import app
from tefs.config.study import AlertKeys, BasinKeys, Study
from tefs.io.fetch.options import DownloadKeys
from tests.support import basin, command, compute, document, write_study


def words(text):
    return set(text.split())


SELECTION = words("""
    lags target_lags direction estimator alpha budget max_features k standardize preset seed
    error_budget single_lags always seasonal trend months horizon task threshold min_coverage
    stability invariance min_gain keep_copies by groups season candidate_season
""")
READING = words("""
    encoding separator decimal header sheet archive_member time date_format missing not_missing
    basin_column ignore keep step stamps sums means running_totals prefer region_crs zone
""")
ANALYSIS = words("""
    target candidates test_from cells boosted anomalies trailing_means trailing_sums trailing_of
    log_target leads checks
""")
RECORD = words("""
    basin state error target selected steps rows scores warnings drivers declined gain bound
    stability maps classes lags target_lags test_from data settings region member inputs version
    minor minor_reasons units forecast driver_units place always groups same_step by comparison
    regions overlap detectable folds cells_region period
""")
STEP = words("feature action te p_value scores p_values")
DRIVER = words("""
    feature series te p_value lags te_by_lag effect effect_error sign stand_ins invariance_p
    share information duration shape response carries memory share_interval information_interval
    duration_interval months state rebound acts_by_change sign_withheld group lag_is_range
""")
SIGNATURES = {
    "read": words("files target candidates region member cells checks options"),
    "select": SELECTION
    | words("X y cells_region sums means client threads")
    | words("anomalies trailing_means trailing_sums trailing_of log_target"),
    "transfer_entropy": words("source target condition lags target_lags estimator k standardize"),
    "network": words("frame river weather client lags"),
    "simulate": words("variables rows noise seed weight_seed roots"),
    "history": words("study table"),
    "Forecaster": words("leads lags target_lags task threshold seed quantiles ahead"),
    "finite_sample_bound": words("te largest_target rows rounds dimension c_v c_b beta eta"),
    "TEFSSelector": words("""
        lags target_lags direction estimator alpha budget max_features k standardize preset seed
        threads options
    """),
}
CLASSES = {
    "Step": STEP,
    "Driver": DRIVER,
    "Bound": words("discarded_te excess_error"),
    "Link": words("source target lags delay te score rows"),
    "Network": words("series links undirected scores warnings to_dataframe to_networkx"),
    "System": words("X y drivers effects lags"),
    "Selection": words("""
        selected steps declined drivers bound stability lags target_lags rows classes settings
        warnings to_dataframe plot minor minor_reasons maps regions overlap detectable
        same_step by comparison always groups
    """),
}
FLAGS = {
    "inspect": READING | words("region json"),
    "select": SELECTION - {"groups"}
    | READING
    | ANALYSIS
    | words("region cells_region member threads rounds figures json")
    | words("no_standardize no_seasonal no_checks"),
    "network": READING | words("river series weather lags gauges out scheduler workers json"),
    "init": READING | words("target out region"),
    "demo": words("workers json"),
    "run": words("scheduler workers force json"),
    "serve": words("scheduler workers port"),
    "history": words("basin limit json"),
    "status": words("json prometheus notify"),
    "report": words("out figures"),
    "compare": words("driver against out"),
    "export": words("out table"),
    "predict": words("json set as_of"),
    "hindcast": words("from to basin json"),
    "accept": set(),
    "backup": words("out"),
    "check": set(),
}


def test_python_names():
    assert set(tefs.__all__) == {*SIGNATURES, *CLASSES, "InputError", "ClusterError", "StoreError"}
    for name, parameters in SIGNATURES.items():
        assert set(inspect.signature(getattr(tefs, name)).parameters) == parameters
    for name, attributes in CLASSES.items():
        kind = getattr(tefs, name)
        found = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
        assert {attribute for attribute in found if attribute[0] != "_"} == attributes


def test_defaults():
    parameters = inspect.signature(tefs.select).parameters
    expected = {
        "lags": "auto",
        "target_lags": "auto",
        "direction": "forward",
        "estimator": "auto",
        "alpha": 0.05,
    }
    expected |= {"standardize": True, "seed": 0, "budget": None, "k": None, "preset": None}
    assert {name: parameters[name].default for name in expected} == expected


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    commands = typer.main.get_command(app).commands
    spellings = [flag for one in commands[name].params for flag in (*one.opts, *one.secondary_opts)]
    assert commands.keys() == FLAGS.keys()
    assert {flag[2:].replace("-", "_") for flag in spellings if flag[:2] == "--"} == FLAGS[name]


def test_study_keys():
    own = words("name basins region store schedule timezone alerts basins_at_once per_file rename")
    own |= {"reselect_after", "cluster", "units", "gauges", "cells_region", "timeout", "downloads"}
    own |= words("weather_forecasts delays levels upstream")
    assert set(DownloadKeys.model_fields) == words("timeout max_size headers")
    assert set(Study.model_fields) == SELECTION | READING | ANALYSIS | own
    assert set(BasinKeys.model_fields) == words("files region cells_region member target units")
    limits = words("overdue_after stale_after max_data_age missing_share error_ratio webhook")
    limits |= words("notify heartbeat level_chance")
    assert set(AlertKeys.model_fields) == limits


@pytest.mark.slow
def test_json_fields(tmp_path):
    compute(study := write_study(tmp_path, {"a": basin()}, alerts={"max_data_age": "1d"}))
    (record,) = document("history", study)
    assert set(record) == RECORD | {"run", "time_stored"}
    assert (set(record["steps"][0]), set(record["drivers"][0])) == (STEP, DRIVER)
    assert set(record["rows"]) == {"train", "test"}
    assert set(record["gain"]) == words("value low high")
    assert set(record["data"]) == words("start end steps step_days candidates missing calendar")
    assert set(record["scores"]) == words("selected autoregression all persistence")
    assert set(record["scores"]["all"]) == words("r2 rmse mae kge")
    forecast = record["forecast"]
    assert set(forecast) == words(
        "issued tested verified levels coming upstream lacking delays standing"
    )
    assert set(forecast["issued"][0]) == words(
        "lead time value quantiles probabilities warning error levels"
    )
    assert set(forecast["tested"][0]) == words("lead model rows scores drivers levels")
    assert set(forecast["tested"][0]["scores"]) == words("selected autoregression all")
    assert set(forecast["tested"][0]["scores"]["selected"]) == words(
        "mae skill_over_last_value skill_over_climatology pinball coverage nse kge"
    )
    status = document("status", study, status=1)
    assert set(status) == words("healthy alerts last_run")
    assert set(status["alerts"][0]) == words("basin kind message")
    assert set(document("predict", study)[0]) == words(
        "basin target run time value probabilities anomaly warning error lead quantiles units"
    ) | {"levels"}
    read = document("inspect", tmp_path / "data/a.csv")
    assert set(read) == words(
        "steps start end calendar step gaps region members variables files warnings"
    )
    assert set(read["variables"]["flow"]) == words(
        "missing mean units state step period zone over_longer_steps missing_codes files"
    )


@pytest.mark.slow
def test_version():
    assert command("--version").stdout == f"tefs-pipeline {tefs.__version__}\n"
