"use strict";
const collator = new Intl.Collator("en", { numeric: true });
const views = new WeakMap();

// A table's rows as data, with their present order, the text searched for and how many are shown.
// A long table holds only its first rows, and carries all of them as JSON.
function viewOf(table) {
  if (!views.has(table)) {
    const laidOut = Array.from(table.tBodies[0].rows);
    const stored = table.parentElement.querySelector("script");
    const columns = stored
      ? JSON.parse(stored.textContent)
      : Array.from(table.tHead.rows[0].cells, (_, column) => ({
          text: laidOut.map((row) => row.cells[column].textContent),
          key: laidOut.map((row) => row.cells[column].dataset.n),
        }));
    const rowAt = stored ? rowMaker(columns) : (index) => laidOut[index];
    const order = Array.from(columns[0].text.keys());
    views.set(table, { columns, rowAt, order, wanted: "", most: laidOut.length, paged: !!stored });
  }
  return views.get(table);
}

function rowMaker(columns) {
  const strong = columns.map((column) => new Set(column.strong));
  return (index) => {
    const row = document.createElement("tr");
    columns.forEach((column, place) => {
      const cell = row.insertCell();
      const holder = strong[place].has(index) ? cell.appendChild(document.createElement("b")) : cell;
      holder.textContent = column.text[index];
      if (column.key.length) cell.dataset.n = column.key[index];
      else if (column.text[index].length <= 36) cell.className = "short";
    });
    return row;
  };
}

function show(table) {
  const { columns, rowAt, order, wanted, most, paged } = viewOf(table);
  const matches = (index) => columns.some((c) => c.text[index].toLowerCase().includes(wanted));
  const matching = wanted ? order.filter(matches) : order;
  table.tBodies[0].replaceChildren(...matching.slice(0, most).map(rowAt));
  if (paged) {
    const [shown, all, more] = table.parentElement.nextElementSibling.children;
    shown.textContent = Math.min(most, matching.length);
    all.textContent = matching.length;
    more.hidden = most >= matching.length;
  }
}

// Numbers sort by their unrounded value, and missing ones come last either way.
function sortBy(header) {
  const table = header.closest("table");
  const { columns, order } = viewOf(table);
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = header.classList.contains("n");
  const keys = columns[header.cellIndex][numeric ? "key" : "text"];
  const compare = numeric ? (a, b) => a - b : collator.compare;
  order.sort((a, b) => (keys[a] && keys[b] ? sign * compare(keys[a], keys[b]) : !keys[a] - !keys[b]));
  show(table);
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

document.addEventListener("click", (event) => {
  const header = event.target.closest("th");
  if (header) sortBy(header);
});

for (const input of document.querySelectorAll("input[type=search]")) {
  const table = input.nextElementSibling.querySelector("table");
  input.hidden = false;
  input.addEventListener("input", () => {
    viewOf(table).wanted = input.value.toLowerCase();
    show(table);
  });
}

for (const button of document.querySelectorAll(".paged button")) {
  const table = button.parentElement.previousElementSibling.querySelector("table");
  button.hidden = false;
  button.addEventListener("click", () => {
    viewOf(table).most *= 2;
    show(table);
  });
}
