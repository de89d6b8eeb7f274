// Draws each figure from the JSON beside it.
"use strict";

const theme = getComputedStyle(document.documentElement);

function readFigure(holder) {
  const themed = (value) => (value.startsWith("--") ? theme.getPropertyValue(value).trim() : value);
  const figure = JSON.parse(holder.querySelector("script").textContent, (key, value) => {
    if (!key.endsWith("color")) return value;
    return Array.isArray(value) ? value.map(themed) : themed(value);
  });
  // Traces share the figure's dates, so that a page holds them once.
  for (const trace of figure.data) trace.x ??= figure.x;
  return figure;
}

async function draw(holder) {
  const figure = readFigure(holder);
  const plot = holder.querySelector(".plot");
  await Plotly.newPlot(plot, figure.data, figure.layout, {
    responsive: true,
    displayModeBar: false,
    showTips: false,
    doubleClick: "reset",
  });
  if (figure.zooms) addHydrographControls(holder, plot, figure);
  if (figure.links) {
    plot.on("plotly_click", ({ points }) => location.assign(points[0].customdata));
    const [x, y] = [[...plot.layout.xaxis.range], [...plot.layout.yaxis.range]];
    addButton(holder, "Show all", () => Plotly.relayout(plot, { "xaxis.range": [...x], "yaxis.range": [...y] }));
  }
  holder.classList.add("drawn");
}

function addButton(holder, label, action) {
  const button = holder.querySelector(".controls").appendChild(document.createElement("button"));
  button.textContent = label;
  button.addEventListener("click", action);
  return button;
}

function addHydrographControls(holder, plot, figure) {
  let log = Boolean(figure.log);
  const fit = () => Plotly.relayout(plot, { "yaxis.type": log ? "log" : "linear", ...heights(plot, log) });
  for (const [label, start] of figure.zooms) {
    addButton(holder, label, () => Plotly.relayout(plot, { "xaxis.range": [start, figure.x.at(-1)] }));
  }
  if (figure.log !== null) {
    const toggle = addButton(holder, "Log scale", () => {
      log = !log;
      toggle.ariaPressed = log;
      fit();
    });
    toggle.ariaPressed = log;
  }
  plot.on("plotly_relayout", (changed) => {
    if (Object.keys(changed).some((key) => key.startsWith("xaxis"))) fit();
  });
  fit();
}

// Plotly keeps the whole record's heights when time is zoomed, which would flatten a dry spell.
function heights(plot, log) {
  const [start, end] = plot.layout.xaxis.range.map((date) => String(date).slice(0, 10));
  const inView = (traces) =>
    traces.flatMap(({ x, y }) => y.filter((value, at) => value !== null && start <= x[at] && x[at].slice(0, 10) <= end));
  const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
  const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
  const scaled = (values) => (log ? values.filter((value) => value > 0).map(Math.log10) : values);

  const lines = plot.data.filter((trace) => !trace.yaxis && !trace.fill);
  // A forecast of next to nothing would stretch a log scale over many empty decades.
  const low = least(scaled(inView(lines.filter((trace) => !log || trace.legendgroup !== "forecast"))));
  const high = most(scaled(inView(lines)));
  const margin = (high - low || 1) / 10;
  const changes = { "yaxis.dtick": log && high - low > 1 ? (high - low > 2.5 ? 1 : "D2") : null };
  changes["yaxis.minorloglabels"] = "complete";
  changes["yaxis.tickformat"] = log ? ",~r" : null;
  if (low <= high) changes["yaxis.range"] = [low - margin, high + margin];
  const wettest = most(inView(plot.data.filter((trace) => trace.yaxis === "y2")));
  if (wettest > 0) changes["yaxis2.range"] = [1.05 * wettest, 0];
  return changes;
}

for (const holder of document.querySelectorAll("figure")) {
  const closed = holder.closest("details:not([open])");
  if (closed) closed.addEventListener("toggle", () => draw(holder), { once: true });
  else draw(holder);
}
