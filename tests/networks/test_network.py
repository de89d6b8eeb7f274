"""`tefs.network` and its command, on systems whose links are known."""

import networkx
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tefs
from tefs.config.gauges import Gauge
from tefs.io.options import ReadOptions
from tefs.io.place import Place
from tefs.networks.api import network_on
from tefs.networks.files import read_tables
from tefs.parallel.pool import LocalPool
from tefs.report.network_picture import draw
from tests.support import command, document

REACHES = {("spring", "mill"), ("mill", "town"), ("brook", "town"), ("tarn", "port")}


def noise(count, rows=1500, seed=0):
    return np.random.default_rng(seed).standard_normal((count, rows))


def slow(values, memory=0.7):
    return lfilter([1], [1, -memory], values)


def later(values, steps):
    whole, part = divmod(steps, 1)
    return lfilter([*[0] * int(whole), 1 - part, part], [1], values)


def pairs(links):
    return {(link.source, link.target) for link in links}


def rivers(loss=0.0):
    """Two rivers whose five gauges and brook get much the same rain."""
    rain = np.maximum(noise(1, seed=1) + 0.7 * noise(6), 0) ** 2
    own = slow(rain, 0.8) * [[4], [1], [2], [1], [3], [4]]
    mill = (1 - loss) * (later(own[0], 0.5) + own[1])
    town = later(mill, 1.5) + later(own[2], 0.5) + own[3]
    flows = np.array([own[0], mill, own[2], town, own[4], later(own[4], 1) + own[5]])
    flows *= np.exp(0.02 * noise(6, seed=2))
    names = ["spring", "mill", "brook", "town", "tarn", "port"]
    return pd.DataFrame(flows.T, pd.date_range("2001", periods=1500, name="date"), names)


def system():
    """a drives b within the step, and both drive c later. d and e are apart."""
    a, b, c, d, e = noise(5)
    a = slow(a)
    b = slow(b - 0.5 * a)
    c = slow(c + 0.3 * later(b, 2) + 0.3 * later(a, 4))
    return pd.DataFrame({"c": c, "b": b, "a": a, "d": slow(d), "e": e})


def test_direct_links_have_their_direction_lags_and_information():
    graph = tefs.network(system())
    lags = {(link.source, link.target): link.lags for link in graph.links}
    assert lags == {("a", "b"): (0,), ("b", "c"): (2,), ("a", "c"): (4,)}
    assert not graph.undirected and not graph.warnings
    assert set(graph.scores.stack().nlargest(3).index) == set(lags)
    assert set(graph.to_networkx()) == set("abcde")
    cause, effect = noise(2, 20_000)
    (link,) = tefs.network(np.column_stack([cause, effect + later(cause, 1)])).links
    assert (link.source, link.te) == (0, pytest.approx(np.log(2) / 2, abs=0.01))


def test_a_chain_within_the_step_without_memory_has_no_direction_but_a_collider_has():
    a, b, c = noise(3)
    chain = tefs.network(np.column_stack([a, a + b, a + b + c]))
    assert not chain.links
    assert set(map(frozenset, pairs(chain.undirected))) == {frozenset({0, 1}), frozenset({1, 2})}
    assert pairs(tefs.network(np.column_stack([a + b + c, a, b])).links) == {(1, 0), (2, 0)}


def test_shared_weather_seasons_and_trends_are_no_links():
    rain, one, other = noise(3)
    frame = pd.DataFrame({"early": slow(one + rain), "late": slow(other + later(rain, 2))})
    assert pairs(tefs.network(frame).links) == {("early", "late")}
    assert not tefs.network(frame, weather=pd.DataFrame({"rain": rain})).links
    days = np.arange(1500)
    shared = 3 * np.sin(2 * np.pi * days / 365.25) + days / 200
    graph = tefs.network(pd.DataFrame((noise(3) + shared).T, pd.date_range("2001", periods=1500)))
    assert not graph.links and not graph.undirected


def test_two_rivers_are_mapped_apart():
    graph = tefs.network(rivers(), river=True)
    assert pairs(graph.links) == REACHES
    plain = tefs.network(rivers())
    assert pairs(plain.links) >= REACHES and "strongest links" in plain.warnings[0]


@pytest.mark.parametrize(("delay", "lags"), [(0.4, (0, 1)), (2, (2,)), (3.5, (3, 4))])
def test_a_travel_time_may_lie_between_steps(delay, lags):
    upper, side = slow(np.maximum(noise(2), 0) ** 2, 0.9)
    (link,) = tefs.network(np.column_stack([upper, later(upper, delay) + side / 3]), True).links
    assert (link.source, link.lags, link.delay) == (0, lags, pytest.approx(delay, abs=0.15))


def test_a_reach_that_loses_water_keeps_its_direction():
    flows = rivers(loss=0.4)[["spring", "mill"]]
    assert flows.mill.mean() < 0.8 * flows.spring.mean()
    assert pairs(tefs.network(flows, river=True).links) == {("spring", "mill")}


def test_gaps_cost_only_their_own_links():
    flows = rivers()
    whole = {link.source: link for link in tefs.network(flows, river=True).links}
    flows.iloc[:1200, flows.columns.get_loc("tarn")] = np.nan
    holed = {link.source: link for link in tefs.network(flows, river=True).links}
    assert pairs(holed.values()) == REACHES and holed["tarn"].rows < 300
    for name in ("spring", "mill", "brook"):
        assert (holed[name].rows, holed[name].te) == (1495, pytest.approx(whole[name].te))

    frame = system()
    frame.loc[:700, "d"], frame.loc[700:, "e"], frame.loc[::20, "c"] = np.nan, np.nan, np.nan
    links = tefs.network(frame).links
    assert pairs(links) == {("a", "b"), ("b", "c"), ("a", "c")}
    assert max(link.rows for link in links) == 1495


def test_fine_steps_are_averaged_so_that_long_delays_are_found():
    rain = np.maximum(noise(2, 6000), 0) ** 4
    upper, side = slow(slow(rain, 0.98), 0.98)
    flows = pd.DataFrame({"upper": upper, "lower": later(upper, 20) + side / 3})[500:]
    flows.iloc[::30] = np.nan
    graph = tefs.network(flows.reset_index(drop=True), river=True)
    assert [(own.source, own.delay) for own in graph.links] == [("upper", pytest.approx(20, abs=3))]
    assert "means of" in graph.warnings[0]


def test_unusable_series_are_named_and_left_out():
    graph = tefs.network(system().assign(flat=1.0, empty=np.nan, copy=lambda own: own.a))
    assert len(graph.links) == 3 and graph.scores.shape == (8, 8)
    assert [text.split(": ")[1] for text in graph.warnings] == ["flat.", "empty.", "copy."]


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda own: own[["a"]], {}, "two series or more"),
        (lambda own: own[:30], {}, "fewer than 55 steps"),
        (lambda own: own.assign(a="x"), {}, "Column 'a'"),
        (lambda own: own.assign(a=np.inf), {}, "a in the table has infinite"),
        (lambda own: own - 9, {"river": True}, "no river's flow"),
        (lambda own: own, {"river": "no"}, "True or False"),
        (lambda own: own, {"lags": 0}, "lags is 0"),
        (lambda own: own, {"weather": np.ones(9)}, "the weather has 9"),
        (lambda own: own, {"client": "tcp://host"}, "distributed.Client"),
    ],
)
def test_bad_input_is_named(change, keys, words):
    with pytest.raises(tefs.InputError, match=words):
        tefs.network(change(system()), **keys)


def test_the_series_are_sent_once():
    class Counting(LocalPool):
        sent = 0

        def put(self, value, *_):
            self.sent += 1
            return value

    network_on(pool := Counting(), system(), False, None, 5)
    assert pool.sent == 1


@pytest.mark.slow
def test_workers_give_the_same_answer(_dask_address):
    from distributed import Client

    with Client(_dask_address, set_as_default=False) as client:
        for frame, river in ((system(), False), (rivers(), True)):
            here, there = tefs.network(frame, river), tefs.network(frame, river, client=client)
            assert here == there and here.scores.equals(there.scores)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "river", "least"),
    [("severn", False, 0.8), ("nested_us", True, 0.85), ("elbe_flood", True, 0.45)],
)
def test_real_rivers(reference_data, name, river, least):
    folder = reference_data / "rivers/networks" / name
    true = set(pd.read_csv(folder / "edges.csv").itertuples(index=False, name=None))
    found = pairs(tefs.network(pd.read_csv(folder / "flow.csv", index_col=0), river).links)
    assert 2 * len(found & true) / (len(found) + len(true)) >= least


def test_a_file_for_each_gauge_a_long_table_and_pieces_give_the_same_columns(tmp_path):
    flows = rivers()[["mill", "town"]][:100].round(2)
    flows.iloc[:40, 0] = np.nan

    def read(*frames, series=()):
        for name, frame in frames:
            frame.to_csv(tmp_path / name)
        paths = [tmp_path / name for name, _ in frames]
        return read_tables(paths, series, [], ReadOptions(), True).series

    each = [(f"{own}.csv", flows[own].dropna().to_frame("flow").eval("t=flow/2")) for own in flows]
    long = flows.melt(var_name="station", value_name="flow", ignore_index=False).dropna()
    for table in (
        read(("wide.csv", flows)),
        read(*each, series=["flow"]),
        read(("long.csv", long)),
        read(("old.csv", flows[:60]), ("new.csv", flows[60:])),
    ):
        assert list(table) == list(flows)
        np.testing.assert_allclose(table, flows)
    with pytest.raises(tefs.InputError, match=r"'flow' is given twice.*--series"):
        read(*each)
    with pytest.raises(tefs.InputError, match=r"1 day.*--step"):
        read(("wide.csv", flows), ("weekly.csv", flows[::7].add_prefix("other_")))


@pytest.mark.slow
def test_the_command_writes_links_that_other_programs_read(tmp_path):
    rivers().rename(columns={"tarn": "=$t<a>rn$"}).to_csv(tmp_path / "flow.csv")
    (tmp_path / "gauges.csv").write_text("gauge,lat,lon\nmill,52,-2\ntown,51.8,-2.1\n")
    outputs = ["--out=links.csv", "--out=links.graphml", "--out=map.svg", "--gauges=gauges.csv"]
    printed = document("network", "flow.csv", "--river", *outputs, cwd=tmp_path)
    links = [(own["source"], own["target"]) for own in printed["links"]]
    assert printed["step"] == "1 day" and len(links) == 4
    table = pd.read_csv(tmp_path / "links.csv")
    assert list(table)[:2] == ["source", "target"] and "'=$t<a>rn$" in set(table.source)
    graph = networkx.read_graphml(tmp_path / "links.graphml")
    assert set(graph.edges) == set(links) and graph.nodes["mill"]["lat"] == 52
    assert "for want of a place: 4" in (tmp_path / "map.svg").read_text()
    refused = command("network", "flow.csv", "--out=flow.csv", status=2, cwd=tmp_path)
    assert "one of the input files" in refused.stderr


@pytest.mark.slow
def test_arrows_run_rightwards_or_between_places():
    def arrows(gauges):
        texts = draw(graph, gauges).axes[0].texts
        return [(tuple(own.xyann), tuple(own.xy)) for own in texts if own.arrow_patch]

    graph = tefs.network(rivers(), river=True)
    assert [start[0] < end[0] for start, end in arrows({})] == [True] * 4
    places = {"mill": Gauge(Place(179.5, -17), ""), "town": Gauge(Place(-179.5, -16), "")}
    assert arrows(places) == [((179.5, -17), (180.5, -16))]
