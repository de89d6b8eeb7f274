// A figure over time: its buttons, and heights that fit the period in view.
"use strict";

const MOST_TICKS = 8;
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const instant = (date) => Date.parse(date?.length > 10 ? `${date.replace(" ", "T")}Z` : date);
const written = (value) => value.toLocaleString("en", { maximumSignificantDigits: 10 });

function addHydrographControls(holder, plot, figure) {
  const traces = figure.data.map((trace, at) => ({ ...trace, at, times: trace.x.map(instant) }));
  const levels = figure.layout.shapes.flatMap(({ type, y0 }, at) => (type === "line" ? [{ at, value: y0 }] : []));
  let log = Boolean(figure.log);
  const period = () => plot.layout.xaxis.range.map(instant);
  const fit = () => fitHeights(plot, traces, levels, period(), log);
  const show = (range) => Plotly.relayout(plot, { "xaxis.range": range });

  for (const [label, start] of figure.zooms ?? []) addButton(holder, label, () => show([start, figure.x.at(-1)]));
  for (const [label, direction] of figure.zooms ? [["Earlier", -1], ["Later", 1]] : []) {
    addButton(holder, label, () => {
      const [start, end] = period();
      const room = direction < 0 ? start - instant(figure.x[0]) : instant(figure.x.at(-1)) - end;
      const shift = direction * Math.min(0.8 * (end - start), room);
      if (room > 0) show([start, end].map((time) => new Date(time + shift).toISOString().slice(0, -1)));
    });
  }
  if (typeof figure.log === "boolean") {
    const toggle = addButton(holder, "Log scale", () => {
      toggle.ariaPressed = log = !log;
      fit();
    });
    toggle.ariaPressed = log;
  }
  plot.on("plotly_relayout", (changed) => {
    if (Object.keys(changed).some((key) => key.startsWith("xaxis"))) fit();
  });
  return fit();
}

// Plotly keeps the whole record's heights when time is zoomed, which would flatten a dry spell.
function fitHeights(plot, traces, levels, [start, end], log) {
  const isInView = ({ y, times }, step) => y[step] !== null && start <= times[step] && times[step] <= end;
  const inView = (own) => own.flatMap((trace) => trace.y.filter((_, step) => isInView(trace, step)));
  const ofTarget = traces.filter((trace) => !trace.yaxis);
  const [observed, suspect] = ["observed", "suspect"].map((role) => ofTarget.filter((trace) => trace.meta === role));

  // A log scale has no zero. So it holds only down to the least value observed, and then closes in
  // on zero, which lies a little lower.
  const positive = (values) => values.filter((value) => value > 0);
  const lowest = [inView(observed), observed[0].y].map((values) => least(positive(values))).find(Number.isFinite);
  const drawn = (value) => (log && value !== null && value < lowest ? lowest * Math.exp(value / lowest - 1) : value);
  const height = (value) => (log ? Math.log10(drawn(value)) : value);

  const heights = inView(ofTarget.filter((trace) => !suspect.includes(trace))).map(height);
  // A far level or a spike would flatten the rest, so only those that are near widen the frame.
  const [bottom, top] = [least(heights), most(heights)];
  const reach = log ? 1 : 3 * (top - bottom);
  const others = [...inView(suspect), ...levels.map(({ value }) => value)].map(height);
  const framed = heights.concat(others.filter((own) => !heights.length || (bottom - reach <= own && own <= top + reach)));
  const margin = (most(framed) - least(framed) || 1) / 15;
  const range = framed.length ? [least(framed) - margin, most(framed) + margin] : [0, 1];
  const side = (value) => (height(value) > range[1]) - (height(value) < range[0]);

  const changes = { "yaxis.type": log ? "log" : "linear", "yaxis.range": range };
  if (!observed[0].customdata) changes["yaxis.tickmode"] = log ? "array" : "auto";
  if (log) {
    const ticks = side(0) ? logTicks(10 ** range[0], 10 ** range[1]) : [0, ...logTicks(lowest, 10 ** range[1])];
    Object.assign(changes, { "yaxis.tickvals": ticks.map(drawn), "yaxis.ticktext": ticks.map(written) });
  }
  for (const { at, value } of levels) {
    for (const end of ["y0", "y1"]) changes[`shapes[${at}].${end}`] = drawn(value);
    changes[`shapes[${at}].visible`] = !side(value);
  }
  changes.annotations = [1, -1].flatMap((direction) => {
    const beyond = suspect.flatMap((trace) => trace.y.map((y, step) => ({ x: trace.x[step], y, time: trace.times[step] })));
    const [farthest] = beyond
      .filter(({ y, time }) => side(y) === direction && start <= time && time <= end)
      .sort((one, other) => direction * (other.y - one.y));
    return farthest ? [offScale(farthest, direction, 2 * farthest.time > start + end, suspect[0].marker.color)] : [];
  });
  const wettest = most(inView(traces.filter((trace) => trace.yaxis === "y2")));
  if (wettest > 0) changes["yaxis2.range"] = [1.05 * wettest, 0];

  const values = {
    y: ofTarget.map(({ y }) => y.map(drawn)),
    customdata: ofTarget.map(({ y, customdata }) => customdata ?? y),
    hovertemplate: ofTarget.map(({ hovertemplate, hoverinfo }) => (hoverinfo ? null : (hovertemplate ?? "%{customdata}"))),
  };
  return Plotly.update(plot, values, changes, ofTarget.map(({ at }) => at));
}

// The finest round values that are few enough to read.
function logTicks(low, high) {
  const between = (first, last) => Array.from({ length: last - first + 1 }, (_, n) => first + n);
  const powers = between(Math.floor(Math.log10(low)), Math.ceil(Math.log10(high)));
  const inPowers = (leads, every) => powers.filter((n) => n % every === 0).flatMap((n) => leads.map((lead) => Number(`${lead}e${n}`)));
  const even = (step) => between(Math.ceil(low / step), Math.floor(high / step)).map((n) => n * step);
  const unit = 10 ** Math.floor(Math.log10(high - low) - 1);
  const choices = [
    ...(high < 5 * low ? [2, 5, 10, 20].map((times) => even(times * unit)) : []),
    inPowers([1, 2, 5], 1),
    inPowers([1], Math.ceil(powers.length / (MOST_TICKS + 2))),
  ].map((ticks) => ticks.filter((tick) => low <= tick && tick <= high));
  return choices.find((ticks) => ticks.length <= MOST_TICKS) ?? choices.at(-1);
}

// In words at the frame's edge, since a cross there would claim a height that the value never had.
function offScale({ x, y }, direction, isOnTheRight, color) {
  const label = `Suspect: ${written(y)}`;
  const arrow = direction > 0 ? "↑" : "↓";
  return {
    text: isOnTheRight ? `${label} ${arrow}` : `${arrow} ${label}`,
    x,
    xanchor: isOnTheRight ? "right" : "left",
    y: direction > 0 ? 1 : 0,
    yref: "y domain",
    yanchor: direction > 0 ? "top" : "bottom",
    showarrow: false,
    font: { color },
  };
}
