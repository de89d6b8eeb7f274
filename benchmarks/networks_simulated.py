"""Simulated networks, each with its true links: general linear systems, and large rivers."""

import numpy as np
import pandas as pd
from scipy import signal, special

Known = tuple[pd.DataFrame, set[tuple[int, int]]]
LAGS = 3
_WARM_UP = 200
_CELLS, _STEPS_A_DAY = 14, 4


def system(
    seed: int,
    series: int = 10,
    rows: int = 500,
    links: float = 1.5,
    same_step: float = 0.3,
    memory: float = 0.9,
    weights: tuple[float, float] = (0.1, 0.5),
) -> Known:
    """A stable vector autoregression with so many `links` for each series, of either sign."""
    random = np.random.default_rng(seed)
    while True:
        order, true = random.permutation(series), set()
        effects = np.zeros((LAGS + 1, series, series))
        np.fill_diagonal(effects[1], random.uniform(max(0, memory - 0.6), memory, series))
        while len(true) < int(links * series):
            pair = random.choice(series, 2, replace=False).tolist()
            lag = 0 if random.random() < same_step else random.integers(1, LAGS + 1)
            source, target = pair if lag else sorted(pair, key=order.__getitem__)
            if not true & {(source, target), (target, source)}:
                true.add((source, target))
                effects[lag, target, source] = random.uniform(*weights) * random.choice([-1, 1])
        mixing = np.linalg.inv(np.eye(series) - effects[0])
        step = np.hstack(mixing @ effects[1:])
        companion = np.vstack([step, np.eye(series * (LAGS - 1), series * LAGS)])
        if np.abs(np.linalg.eigvals(companion)).max() < 0.995:
            break
    values = random.standard_normal((rows + _WARM_UP, series)) @ mixing.T
    for now in range(LAGS, len(values)):
        values[now] += step @ values[now - LAGS : now][::-1].ravel()
    return pd.DataFrame(values[_WARM_UP:]), true


def river(seed: int, speed: float, outlets: int = 1, gauges: int = 30, days: int = 4000) -> Known:
    """Daily flows of a random drainage net, 300 km across, under one field of rain.

    Waves travel `speed` km a day. The gauges err by 3%, and large rivers have more of them.
    """
    random, width = np.random.default_rng(seed), 300 / _CELLS
    places = np.argwhere(np.ones((_CELLS, _CELLS))) * width
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    mouths = [int((own + 0.5) * _CELLS / outlets) for own in range(outlets)]
    below = dict.fromkeys(mouths, -1)
    while len(below) < len(places):
        near = ((own, at) for at in below for own in np.flatnonzero(apart[at] < 1.5 * width))
        free = [pair for pair in near if pair[0] not in below]
        below.update([free[random.integers(len(free))]])

    def field(reach: float, count: int) -> np.ndarray:
        noise = random.standard_normal((len(places), count))
        return np.linalg.cholesky(np.exp(-apart / reach)) @ noise

    def stored(inflow: np.ndarray, days: float) -> np.ndarray:
        kept = np.exp(-1 / (_STEPS_A_DAY * days))
        return signal.lfilter([1 - kept], [1, -kept], inflow)

    steps = (days + _WARM_UP) * _STEPS_A_DAY
    rain = np.maximum(2 * stored(field(250, steps), 0.5) - 0.5, 0) ** 1.7
    rain *= np.exp(0.35 * field(250, 1))
    soil = stored(rain, 12) / rain.mean(axis=1, keepdims=True)
    season = 1 + 0.5 * np.cos(2 * np.pi * np.arange(steps) / _STEPS_A_DAY / 365.25)
    flows, areas = rain * np.clip(0.3 * soil * season, 0.02, 1), np.ones(len(places))
    for runoff, (fast, slow, split) in zip(flows, field(80, 3), strict=True):
        quick = special.ndtr(0.6 * split) * runoff
        runoff[:] = stored(quick, 1.3 * np.exp(fast / 2)) + stored(
            runoff - quick, 40 * np.exp(0.4 * slow)
        )
    for cell, lower in reversed(below.items()):
        if lower >= 0:
            whole, part = divmod(apart[cell, lower] / speed * _STEPS_A_DAY, 1)
            flows[lower] += signal.lfilter([*[0] * int(whole), 1 - part, part], [1], flows[cell])
            areas[lower] += areas[cell]

    gauged = sorted(random.choice(len(places), gauges, False, areas**0.9 / (areas**0.9).sum()))
    true = set()
    for source, cell in enumerate(gauged):
        while (cell := below[cell]) >= 0 and cell not in gauged:
            pass
        true |= {(source, gauged.index(cell))} if cell >= 0 else set()
    daily = flows[gauged].reshape(gauges, -1, _STEPS_A_DAY).mean(axis=2)[:, _WARM_UP:]
    errors = signal.lfilter([0.6], [1, -0.8], random.standard_normal(daily.shape))
    daily *= np.exp(0.03 * (errors + random.standard_normal((gauges, 1))))
    return pd.DataFrame(daily.T, pd.date_range("1990", periods=days)), true
