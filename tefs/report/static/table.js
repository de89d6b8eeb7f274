// Searches and sorts the overview's table of basins.
"use strict";

const ROWS_AT_FIRST = 100;
// Letters whose stroke or ligature is no accent to Unicode.
const PLAIN = { ø: "o", ł: "l", đ: "d", ð: "d", ı: "i", ß: "ss", æ: "ae", œ: "oe", þ: "th" };
const table = document.querySelector("#basins");
const [search, count, more] = ["#search", "#count", "#more"].map((id) => document.querySelector(id));
const headings = [...table.tHead.rows[0].cells];
const rows = [...table.tBodies[0].rows];
const alphabet = new Intl.Collator(undefined, { numeric: true });

function plain(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "");
  return bare.replace(/./gu, (letter) => PLAIN[letter] ?? letter).replace(/[^\p{L}\p{N}_]+/gu, " ");
}

// Scores, shares and dates are not searched. A number is sought only in the basin's id and name.
const words = new Map(
  rows.map((row) => {
    const texts = [...row.querySelectorAll(".word")].map((word) => word.textContent);
    return [row, { name: plain(row.cells[0].textContent), all: plain([row.cells[0].textContent, ...texts].join(" ")) }];
  }),
);

// The view outlives a visit to a basin's page, unless the browser forbids storage.
const view = { search: "", column: null, sign: 1, all: false };
try {
  Object.assign(view, JSON.parse(sessionStorage.getItem(location.pathname)));
} catch {}

function show(changes) {
  Object.assign(view, changes);
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify(view));
  } catch {}
  const wanted = view.search.split(/\s+/).map((word) => plain(word).trim());
  const holds = ({ name, all }, word) => (/\p{L}/u.test(word) ? all : name).includes(word);
  const found = rows.filter((row) => wanted.every((word) => holds(words.get(row), word)));
  const column = headings.findIndex((heading) => heading.textContent === view.column);
  if (column >= 0) sort(found, column, view.sign);
  headings.forEach((heading, at) => (heading.ariaSort = at !== column ? null : view.sign > 0 ? "ascending" : "descending"));
  const shown = view.all ? found : found.slice(0, ROWS_AT_FIRST);
  table.tBodies[0].replaceChildren(...shown);
  count.textContent = `${shown.length.toLocaleString("en")} shown, of ${found.length.toLocaleString("en")} found`;
  more.hidden = shown.length === found.length;
}

function sort(found, column, sign) {
  const key = ({ dataset, textContent }) => (dataset.value ? Number(dataset.value) : textContent.trim());
  const keys = new Map(found.map((row) => [row, key(row.cells[column])]));
  found.sort((one, other) => {
    const [a, b] = [keys.get(one), keys.get(other)];
    // Empty cells come last in either direction.
    if (a === "" || b === "") return (a === "") - (b === "");
    return sign * (typeof a === "number" && typeof b === "number" ? a - b : alphabet.compare(a, b));
  });
}

for (const heading of headings) {
  heading.addEventListener("click", () => show({ column: heading.textContent, sign: heading.ariaSort === "ascending" ? -1 : 1 }));
}
search.addEventListener("input", () => show({ search: search.value }));
more.addEventListener("click", () => show({ all: true }));
search.value = view.search;
document.querySelector("#finder").hidden = false;
show();
