// Draws each figure from the JSON beside it.
"use strict";

const LEGEND_ROW = 32;
const theme = getComputedStyle(document.documentElement);

function readFigure(holder) {
  const LEGEND_ROW = 32;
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
  // Plotly would take a swipe for a drag. This way the page scrolls, and a tap arrives as a click.
  plot.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  if (figure.shape) shapeMap(plot, figure);
  await Plotly.newPlot(plot, figure.data, figure.layout, {
    responsive: true,
    displayModeBar: false,
    showTips: false,
    doubleClick: figure.shape ? false : "reset",
  });
  await makeRoomForLegend(plot);
  if (figure.fitted) await addHydrographControls(holder, plot, figure);
  if (figure.shape) await addMapControls(holder, plot, figure);
  if (figure.links) plot.on("plotly_click", ({ points }) => location.assign(points[0].customdata));
  holder.classList.add("drawn");
}

// On a phone a legend takes several rows, which would squeeze the figure.
function makeRoomForLegend(plot) {
  const extra = (plot.querySelector(".legend")?.getBoundingClientRect().height ?? 0) - LEGEND_ROW;
  if (extra <= 0) return;
  plot.style.height = `${Math.round(plot.layout.height + extra)}px`;
  return Plotly.relayout(plot, { height: null, autosize: true });
}

function addElement(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function addButton(holder, label, action) {
  return addElement(holder.querySelector(".controls"), "button", { textContent: label, onclick: action });
}

for (const holder of document.querySelectorAll("figure")) {
  const closed = holder.closest("details:not([open])");
  if (closed) closed.addEventListener("toggle", () => draw(holder), { once: true });
  else draw(holder);
}
