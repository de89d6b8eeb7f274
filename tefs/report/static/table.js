// Searches and sorts the overview's table of basins.
"use strict";

const ROWS_AT_FIRST = 100;
const table = document.querySelector("#basins");
const [search, count, more] = ["#search", "#count", "#more"].map((id) => document.querySelector(id));
const rows = [...table.tBodies[0].rows];
const words = new Map(rows.map((row) => [row, [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase()]));
const alphabet = new Intl.Collator(undefined, { numeric: true });
let most = ROWS_AT_FIRST;

function show() {
  const wanted = search.value.toLowerCase().split(/\s+/);
  const found = rows.filter((row) => wanted.every((word) => words.get(row).includes(word)));
  table.tBodies[0].replaceChildren(...found.slice(0, most));
  count.textContent = `${Math.min(found.length, most).toLocaleString("en")} shown, of ${found.length.toLocaleString("en")} found`;
  more.hidden = found.length <= most;
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const key = (row) => {
    const cell = row.cells[heading.cellIndex];
    return cell.dataset.value ? Number(cell.dataset.value) : cell.textContent.trim();
  };
  const keys = new Map(rows.map((row) => [row, key(row)]));
  rows.sort((one, other) => {
    const [a, b] = [keys.get(one), keys.get(other)];
    // Empty cells come last in either direction.
    if (a === "" || b === "") return (a === "") - (b === "");
    return sign * (typeof a === "number" && typeof b === "number" ? a - b : alphabet.compare(a, b));
  });
  show();
}

for (const heading of table.tHead.rows[0].cells) heading.addEventListener("click", () => sortBy(heading));
search.addEventListener("input", show);
more.addEventListener("click", () => {
  most = Infinity;
  show();
});
document.querySelector("#finder").hidden = false;
show();
