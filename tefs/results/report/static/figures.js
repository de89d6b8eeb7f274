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
    const { x, y } = { x: [...plot.layout.xaxis.range], y: [...plot.layout.yaxis.range] };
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
  const extent = (name, keep) => {
    let [low, high] = [Infinity, -Infinity];
    for (const trace of plot.data.filter((own) => (own.yaxis ?? "y") === name && !own.fill === (name === "y"))) {
      trace.y.forEach((value, at) => {
        const day = trace.x[at].slice(0, 10);
        if (value === null || day < start || day > end || !keep(value)) return;
        [low, high] = [Math.min(low, value), Math.max(high, value)];
      });
    }
    return [low, high];
  };
  const changes = {};
  const [low, high] = extent("y", (value) => !log || value > 0).map((value) => (log ? Math.log10(value) : value));
  const margin = (high - low || 1) / 15;
  if (low <= high) changes["yaxis.range"] = [low - margin, high + margin];
  changes["yaxis.dtick"] = log && high - low > 1 ? (high - low > 2.5 ? 1 : "D2") : null;
  changes["yaxis.minorloglabels"] = "complete";
  const wettest = extent("y2", () => true)[1];
  if (wettest > 0) changes["yaxis2.range"] = [1.05 * wettest, 0];
  return changes;
}

for (const holder of document.querySelectorAll("figure")) {
  const closed = holder.closest("details:not([open])");
  if (closed) closed.addEventListener("toggle", () => draw(holder), { once: true });
  else draw(holder);
}
