// Adds to a basin's page its gauge's name and its neighbours, from basins.js. The page itself
// cannot hold them: a worker draws it alone, and it is kept for as long as its basin is unchanged.
"use strict";

const river = document.querySelector("#river");
const basin = BASINS[river.dataset.page];
if (basin?.gauge) addElement(document.querySelector("h1"), "small", { textContent: ` ${basin.gauge}` });
for (const [side, pages] of Object.entries(basin?.neighbours ?? {})) {
  for (const page of pages) {
    const { name, gauge, state } = BASINS[page];
    const item = addElement(river, "li", { textContent: `${side}: ` });
    addElement(item, "a", { href: `../${page}`, textContent: `${name} ${gauge}`.trim() });
    if (state) item.append(` (${state})`);
  }
}
