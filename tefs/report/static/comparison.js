// Shows the driver and the attribute that the reader picks, in the figure that figures.js draws.
"use strict";

{
  const section = document.getElementById("comparison");
  const { basins, drivers, attributes } = JSON.parse(document.getElementById("shares").textContent);
  const [driverChoice, attributeChoice] = section.querySelectorAll("select");

  const show = () => {
    const driver = drivers[driverChoice.selectedIndex];
    const attribute = attributes[attributeChoice.selectedIndex];
    const each = (read) => driver.rows.map((rows) => rows.map((at) => (at === null ? null : read(at))));
    const traces = {
      x: each((at) => attribute.values[at]),
      y: driver.y,
      hovertext: each((at) => basins[at][0]),
      customdata: each((at) => basins[at][1]),
    };
    section.querySelector("[role=status]").textContent = driver.notes[attributeChoice.selectedIndex];
    Plotly.update(section.querySelector(".plot"), traces, {
      "xaxis.title.text": attribute.title,
      "xaxis.type": attribute.type,
      "xaxis.autorange": true,
      "xaxis.minorloglabels": "complete",
      "yaxis.title.text": driver.title,
    });
  };
  section.addEventListener("change", show);
  show();
}
