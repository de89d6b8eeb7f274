// The overview's map: names that do not collide, marks that do not hide each other, and taps.
"use strict";

const MOST_NAMES = 60;
const MOST_TRIED = 500;
const MOST_SPREAD = 12;
const MOST_LISTED = 12;

// As tall as its places need at this width, so that a phone shows no empty sea.
function shapeMap(plot, figure) {
  figure.layout.height = Math.round(Math.min(figure.layout.height, Math.max(300, 70 + figure.shape * plot.clientWidth)));
  plot.style.height = `${figure.layout.height}px`;
}

function addMapControls(holder, plot, figure) {
  const marks = figure.marks;
  const byPage = new Map(marks.map((mark) => [mark.page, mark]));
  const traces = figure.data.flatMap(({ customdata: pages }, at) => (pages ? [{ at, own: pages.map((page) => byPage.get(page)) }] : []));
  const size = figure.data.at(-1).marker.size;
  const names = addElement(plot, "div", { className: "names" });
  const choice = addElement(holder, "ul", { className: "choice" });
  const axes = () => [plot._fullLayout.xaxis, plot._fullLayout.yaxis];
  const whole = axes().map(({ range }) => [...range]);
  const show = ([x, y]) => Plotly.relayout(plot, { "xaxis.range": [...x], "yaxis.range": [...y] });
  const zoom = (factor, centre = axes().map(({ range }) => (range[0] + range[1]) / 2)) =>
    show(axes().map(({ range }, at) => [-1, 1].map((side) => centre[at] + (side * (range[1] - range[0])) / 2 / factor)));
  const frame = () => plot.querySelector(".nsewdrag").getBoundingClientRect();

  function arrange() {
    const [across, up] = axes();
    for (const mark of marks) Object.assign(mark, { x: across.l2p(mark.lon), y: up.l2p(mark.lat), moved: false });
    spread(marks, size);
    const [box, outer] = [frame(), plot.getBoundingClientRect()];
    Object.assign(names.style, { left: `${box.left - outer.left}px`, top: `${box.top - outer.top}px` });
    writeNames(names, marks, box, size);
    const x = traces.map(({ own }) => own.map((mark) => (mark.moved ? across.p2l(mark.x) : mark.lon)));
    const y = traces.map(({ own }) => own.map((mark) => (mark.moved ? up.p2l(mark.y) : mark.lat)));
    return Plotly.restyle(plot, { x, y }, traces.map(({ at }) => at));
  }

  // A finger covers several marks at once. The reader then chooses, and the map closes in on them.
  function choose(event, isFinger) {
    const box = frame();
    const spot = { x: event.clientX - box.left, y: event.clientY - box.top };
    const near = marks.filter((mark) => distance(mark, spot) <= (isFinger ? 22 : 1 + size / 2));
    if (near.length === 1) return location.assign(near[0].page);
    near.sort((one, other) => distance(one, spot) - distance(other, spot));
    choice.replaceChildren();
    for (const { page, name } of near.slice(0, MOST_LISTED)) addElement(addElement(choice, "li"), "a", { href: page, textContent: name });
    if (near.length > MOST_LISTED) addElement(choice, "li", { textContent: `and ${near.length - MOST_LISTED} more. Zoom in for them.` });
    if (near.length) choice.scrollIntoView({ block: "nearest" });
    const isOnePlace = near.every(({ lon, lat }) => lon === near[0].lon && lat === near[0].lat);
    if (!isOnePlace) zoom(3, [near[0].lon, near[0].lat]);
    else if (!near.length && isFinger) zoom(1, [axes()[0].p2l(spot.x), axes()[1].p2l(spot.y)]);
  }

  // Plotly covers the page while a button is down, and then sends a click of its own making.
  let pressed;
  plot.addEventListener("pointerdown", (event) => (pressed = event), true);
  plot.addEventListener("click", (event) => {
    if (pressed && event.target.matches(".nsewdrag")) choose(pressed, pressed.pointerType !== "mouse");
    pressed = null;
  });
  addButton(holder, "Zoom in", () => zoom(2));
  addButton(holder, "Zoom out", () => zoom(0.5));
  addButton(holder, "Show all", () => {
    choice.replaceChildren();
    show(whole);
  });
  plot.on("plotly_relayout", arrange);
  return arrange();
}

function distance(one, other) {
  return Math.hypot(one.x - other.x, one.y - other.y);
}

// Marks that would cover each other stand in a ring about their place.
function spread(marks, size) {
  const cells = new Map();
  const cell = ({ x, y }, right = 0, down = 0) => `${Math.floor(x / size) + right} ${Math.floor(y / size) + down}`;
  for (const mark of marks) {
    const around = [-1, 0, 1].flatMap((right) => [-1, 0, 1].flatMap((down) => cells.get(cell(mark, right, down)) ?? []));
    const group = around.find(([first]) => distance(first, mark) < size / 2);
    if (group) group.push(mark);
    else cells.set(cell(mark), [...(cells.get(cell(mark)) ?? []), [mark]]);
  }
  for (const group of [...cells.values()].flat().filter(({ length }) => length > 1 && length <= MOST_SPREAD)) {
    const { x, y } = group[0];
    const radius = (size + 2) / 2 / Math.sin(Math.PI / group.length);
    group.forEach((mark, at) => {
      const angle = (2 * Math.PI * at) / group.length;
      Object.assign(mark, { x: x + radius * Math.sin(angle), y: y - radius * Math.cos(angle), moved: true });
    });
  }
}

// Each name takes the first free side of its mark. Those that find none appear on zooming in.
function writeNames(names, marks, { width, height }, size) {
  const pen = document.createElement("canvas").getContext("2d");
  const { fontSize, fontFamily, lineHeight } = getComputedStyle(names);
  pen.font = `${fontSize} ${fontFamily}`;
  const [gap, tall] = [size / 2 + 5, parseFloat(lineHeight)];
  const inView = marks.filter(({ x, y }) => x >= 0 && x <= width && y >= 0 && y <= height);
  const taken = [];
  const away = (mark, [x, y, w, h]) => Math.hypot(Math.max(x - mark.x, mark.x - x - w, 0) / 2, Math.max(y - mark.y, mark.y - y - h, 0));
  // A name near another mark would be read as that one's, most of all on the same line.
  const isPlainlyOf = (mark, box) => marks.every((other) => other === mark || away(other, box) > gap + 2);
  const isFree = ([x, y, w, h]) =>
    x >= 0 && y >= 0 && x + w <= width && y + h <= height && taken.every(([a, b, c, d]) => x >= a + c || a >= x + w || y >= b + d || b >= y + h);
  const sides = ({ x, y }, text) => {
    const wide = pen.measureText(text).width + 2;
    const centred = Math.max(0, Math.min(x - wide / 2, width - wide - 1));
    const corners = [[x + gap, y - tall / 2], [x - gap - wide, y - tall / 2], [centred, y - gap - tall], [centred, y + gap]];
    return corners.map((corner) => ({ text, box: [...corner, wide, tall] }));
  };
  names.replaceChildren();
  for (const mark of inView.slice(0, MOST_TRIED)) {
    const place = mark.labels.flatMap((text) => sides(mark, text)).find(({ box }) => isFree(box) && isPlainlyOf(mark, box));
    if (!place) continue;
    taken.push(place.box);
    const { style } = addElement(names, "a", { href: mark.page, textContent: place.text });
    Object.assign(style, { left: `${place.box[0]}px`, top: `${place.box[1]}px` });
    if (names.childElementCount === MOST_NAMES) break;
  }
}
