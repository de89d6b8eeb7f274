"""A forecast desk on real rivers: what `tefs hindcast` and a study's test period show.

python -m benchmarks.hindcasts [archives] [flood] [late] [levels] [upstream] [leads]
"""

import subprocess
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

import tefs
from benchmarks.common import in_parallel, print_table, reference_data, run_parts
from benchmarks.gauges import Gauge, large_sample, network_gauges, pieces_of, whole_gauges
from benchmarks.peers import peer_python
from tefs.config.analysis import Analysis
from tefs.config.basins import Basin
from tefs.config.forecast_keys import Level
from tefs.config.study import Study
from tefs.forecasting.levels import chance_of
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import analyse
from tefs.pipeline.hindcast import hindcast
from tefs.store import Store

LEADS = [1, 3, 5]
_CHANCES = [0, 0.02, 0.1, 0.25, 0.5, 0.75, 1]


def replayed(
    frames: Mapping[str, pd.DataFrame], first: object, last: object, **keys: Any
) -> pd.DataFrame:
    """A row for each forecast, with the last value that the files had on its day of issue."""
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index_label="date")
        path = Path(folder, "study.yaml")
        path.write_text(yaml.safe_dump({"basins": "*.csv", "target": "flow", **keys}))
        with Store.for_reading(study := Study.read(path)) as store:
            found = hindcast(study, store, str(first)[:10], str(last)[:10], None, lambda _: None)
    rows = pd.DataFrame(vars(one) | one.quantiles for one in found.forecasts if one.quantiles)
    rows = rows.drop_duplicates(["basin", "lead", "time"]).astype({"time": "M8[s]"})
    starts = zip(rows.basin, rows.time - pd.to_timedelta(rows.lead, "D"), strict=True)
    return rows.assign(last=[frames[basin].flow.get(day) for basin, day in starts])


def scored(rows: pd.DataFrame, column: str = "value") -> pd.Series:
    rows = rows.dropna(subset=["observed", "last"])
    error = (rows[column] - rows.observed).abs().mean()
    return pd.Series(
        {
            "error": error,
            "skill": 1 - error / (rows["last"] - rows.observed).abs().mean(),
            "coverage": rows.observed.between(rows["0.05"], rows["0.95"]).mean(),
            "width": (rows["0.95"] - rows["0.05"]).mean(),
        }
    )


def lamah() -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    table = xr.load_dataset(reference_data() / "inputs/basins/lamah_1145.nc").to_dataframe()
    names = {"total_precipitation_sum": "rain", "temperature_2m_mean": "temperature"}
    frame = table.rename(columns=names | {"streamflow": "flow"})[[*names.values(), "flow"]]
    keys = {
        "weather_forecasts": str(reference_data() / "rivers/forecasts/graphcast_{basin}.nc"),
        "rename": {"graphcast_total_precipitation": "rain"},
    }
    return {"lamah_1145": frame[:"2017-12-31"]}, keys


def gr4j(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Its forecasts of the same days; and scaled by its error on the day of issue, as is usual."""
    names = ["precipitation", "temperature"]
    issued = xr.load_dataset(reference_data() / "rivers/forecasts/hoopla_forecast.nc")[names]
    issued = issued.sel(issue_time=slice(table.index[-1]), lead_days=slice(LEADS[-1]))
    days = issued.get_index("issue_time")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            path := Path(folder, "river.npz"),
            dates=table.index.to_numpy("datetime64[D]"),
            weather=table[names].to_numpy().T,
            flow=table.flow.to_numpy(),
            issues=table.index.get_indexer(days),
            coming=issued.to_dataarray().transpose("issue_time", ...).to_numpy(),
        )
        script = Path(__file__).with_name("peer_gr4j_forecast.py")
        subprocess.run([peer_python(), "-I", script, path], check=True)
        flows = np.load(path)["flows"][days.get_indexer(pd.to_datetime(rows.issued))]
    own = flows[np.arange(len(rows)), rows.lead]
    return rows.assign(gr4j=own, updated=own * rows["last"] / flows[:, 0])


def archives() -> None:
    """Real weather forecasts, read from their files as they come."""
    folder, (frames, keys) = reference_data() / "rivers/forecasts", lamah()
    table = pd.read_csv(folder / "hoopla_observed.csv", index_col=0, parse_dates=True)
    cases = {"GraphCast": (frames, "2016-01-15", "2017-12-31", keys)}
    for kind in ("nc", "csv"):
        given = {"weather_forecasts": str(folder / f"hoopla_forecast.{kind}")}
        cases[f"HOOPLA, .{kind}"] = ({"hoopla": table}, "2015-01-15", "2016-12-25", given)
    lines = []
    for name, (own, first, last, given) in cases.items():
        start = time.process_time()
        rows = replayed(own, first, last, leads=LEADS, **given)
        seconds = f"{(time.process_time() - start) / 2:.0f}"
        rows = gr4j(table, rows) if "hoopla" in own else rows
        for lead, some in rows.groupby("lead"):
            ours = scored(some)
            peers = [
                f"{scored(some, c).skill:.3f}" if c in some else "" for c in ("gr4j", "updated")
            ]
            lines.append([name, lead, f"{ours.skill:.3f}", f"{ours.coverage:.1%}", *peers, seconds])
    headers = ["Skill", "In the 90% band", "GR4J", "GR4J, updated", "CPU seconds a year"]
    print_table(["Archive", "Days ahead", *headers], lines)


def flood() -> None:
    """The flood of 2017-09-01 on the three mornings before it, and on its own."""
    frames, keys = lamah()
    level = round(float(frames["lamah_1145"].flow[:"2015"].quantile(0.99)), 2)
    print(f"The level is the flow that is passed on 1 day in 100: {level}")
    usual = {"leads": 4, "levels": {"flood": {"above": level}}, "reselect_after": "30d"}
    variants = {"GraphCast": keys, "GraphCast, rain 5 days late": keys | {"delays": {"rain": "5d"}}}
    lines = []
    for name, given in (variants | {"No weather forecast": {}}).items():
        rows = replayed(frames, "2017-08-28", "2017-09-01", **usual, **given)
        for _, own in rows[rows.time == "2017-09-01"].iterrows():
            band = f"{own.value:.2f} ({own['0.05']:.2f} to {own['0.95']:.2f})"
            lines.append([name, own.lead, band, f"{own.levels['flood']:.0%}", own.observed])
    print_table(["Given", "Lead", "Forecast (90% band)", "Chance of the level", "Came"], lines)


def _pieces(every: int) -> list[Gauge]:
    """One five-year piece of every so many rivers, taking the pieces in turn."""
    by_river = [list(pieces_of(gauge)) for gauge in list(large_sample())[::every]]
    return [own[at % len(own)] for at, own in enumerate(by_river)]


def late() -> None:
    """The last year of each piece."""
    variants = {
        "Nothing": {},
        "Rain, 5 days": {"precipitation": "5d"},
        "Flow, 2 days": {"flow": "2d"},
    }

    def scores(gauge: Gauge) -> pd.DataFrame:
        frames, period = {"a": gauge.weather.assign(flow=gauge.flow)}, gauge.flow.index[[-365, -1]]
        rows = {n: replayed(frames, *period, leads=[1, 3], delays=d) for n, d in variants.items()}
        return pd.concat({n: own.groupby("lead").apply(scored) for n, own in rows.items()})

    found = in_parallel(scores, _pieces(6))
    every = pd.concat(own.assign(width=own.width / own.width["Nothing"]) for own in found)
    print_table(
        ["Late", "Days ahead", "Skill", "In the 90% band", "Least", "Most", "Width of the band"],
        (
            [*key, f"{own.skill.median():.2f}"]
            + [f"{share:.0%}" for share in own.coverage.quantile([0.5, 0, 1])]
            + [f"{own.width.median():.2f}"]
            for key, own in every.groupby(level=[0, 1], sort=False)
        ),
    )
    print(f"Medians of {len(found)} rivers.")


def levels() -> None:
    """Three days ahead with no weather forecast, for levels that 5% and 1% of the days pass."""

    def chances(gauge: Gauge) -> pd.DataFrame:
        X, y, cut = gauge.weather, gauge.flow, int(0.75 * len(gauge.flow))
        band = tefs.Forecaster([3]).fit(X[:cut], y[:cut]).predict(X, y).sel(lead=3).to_pandas()
        band = band.reindex(y[cut:].dropna().index).dropna()
        apart = np.abs(
            y[:cut].index.day_of_year.to_numpy()[:, None] - band.index.day_of_year.to_numpy()
        )
        in_season, rows = np.minimum(apart, 365 - apart) <= 17, []
        for share in (0.05, 0.01):
            height = y[:cut].quantile(1 - share)
            usual = (y[:cut] > height).to_numpy(float) @ in_season / in_season.sum(axis=0)
            own = {"chance": chance_of(Level(height, True), band.to_numpy().T), "usual": usual}
            rows.append(pd.DataFrame(own | {"came": y[band.index] > height, "share": share}))
        return pd.concat(rows).assign(river=gauge.name)

    rows = pd.concat(in_parallel(chances, _pieces(1)), ignore_index=True)
    print_table(
        ["Chance given", "Forecasts", "Mean chance", "Passed"],
        (
            [
                f"{span.left:z.0%} to {span.right:.0%}",
                len(own),
                f"{own.chance.mean():.1%}",
                f"{own.came.mean():.1%}",
            ]
            for span, own in rows.groupby(
                pd.cut(rows.chance, _CHANCES, include_lowest=True), observed=True
            )
        ),
    )
    lines = []
    for share, own in rows.groupby("share"):
        brier = (own[["chance", "usual"]].sub(own.came, axis=0) ** 2).groupby(own.river).mean()
        for least in (0.1, 0.25, 0.5):
            warned = own.chance >= least
            counts = [
                (warned & own.came).sum(),
                (~warned & own.came).sum(),
                (warned & ~own.came).sum(),
            ]
            skill, better = 1 - brier.chance.sum() / brier.usual.sum(), brier.chance < brier.usual
            lines.append(
                [share, f"{skill:.2f}", f"{better.sum()} of {len(better)}", least, *counts]
            )
    headers = ["Brier skill", "Rivers that beat climatology", "Alert from", "Hits", "Misses"]
    print_table(["Share of days", *headers, "False alarms"], lines)


def upstream() -> None:
    """The Severn's last year, from the ten before it."""
    gauges, reaches = network_gauges("severn")
    frames = {name: own.weather.assign(flow=own.flow)[-11 * 365 :] for name, own in gauges.items()}
    period, table = (
        next(iter(frames.values())).index[[-365, -1]],
        "rivers/networks/severn/edges.csv",
    )
    below = sorted({lower for _, lower in reaches})
    alone = replayed({name: frames[name] for name in below}, *period, leads=[1, 2, 3])
    joined = replayed(frames, *period, leads=[1, 2, 3], upstream=str(reference_data() / table))
    before, after = (own.groupby(["basin", "lead"]).apply(scored) for own in (alone, joined))
    print_table(
        ["Gauge", "Days ahead", "Skill alone", "With upstream", "Error cut by", "In the 90% band"],
        (
            [
                *key,
                f"{own.skill:.2f}",
                f"{after.skill[key]:.2f}",
                f"{1 - after.error[key] / own.error:.0%}",
                f"{after.coverage[key]:.0%}",
            ]
            for key, own in before.iterrows()
        ),
    )


def leads() -> None:
    """A search for each lead, beside the selected drivers alone, where candidates are many."""

    def skills(gauge: Gauge) -> list[dict[str, float]]:
        with tempfile.TemporaryDirectory() as folder:
            gauge.weather.assign(flow=gauge.flow).to_csv(file := Path(folder, "a.csv"))
            keys = {"target": "flow", "leads": (1, 3)}
            by_lead = analyse(Basin("a", (file,), Analysis(**keys)), LocalPool(1)).record
            # With `max_features`, no lead has a search of its own.
            keys |= {"max_features": len(gauge.weather.columns)}
            same = analyse(Basin("a", (file,), Analysis(**keys)), LocalPool(1)).record
        return [
            {
                "lead": own.lead,
                "ratio": own.scores["selected"]["mae"] / other.scores["selected"]["mae"],
            }
            for own, other in zip(by_lead.forecast.tested, same.forecast.tested, strict=True)
        ]

    rich = [gauge for gauge in whole_gauges() if len(gauge.weather.columns) > 4]
    pieces = [piece for gauge in rich for piece in list(pieces_of(gauge))[-3:]]
    rows = pd.DataFrame(row for own in in_parallel(skills, pieces) for row in own)
    print_table(
        ["Days ahead", "Pieces", "Mean change in error", "Better by 1%", "Worse by 1%"],
        (
            [lead, len(own), f"{own.mean() - 1:+.1%}", (own < 0.99).sum(), (own > 1.01).sum()]
            for lead, own in rows.groupby("lead").ratio
        ),
    )


if __name__ == "__main__":
    run_parts(archives, flood, late, levels, upstream, leads)
