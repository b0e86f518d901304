// Sorting and searching the tables.

const inNaturalOrder = new Intl.Collator("en", { numeric: true }).compare;

/** The number that a cell begins with, as in "1,204", "95.1%", "<0.001" or "3.2 ± 0.1"; or NaN. */
function numberIn(cell) {
  return parseFloat(cell.textContent.replaceAll(",", "").replace(/^</, ""));
}

function makeSortable(table) {
  for (const heading of table.tHead.rows[0].cells) {
    if (!heading.textContent) continue;
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => sortBy(table, heading));
  }
}

function sortBy(table, heading) {
  const descending = heading.ariaSort === "ascending";
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = descending ? "descending" : "ascending";

  const entries = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, text: cell.textContent, number: numberIn(cell) };
  });
  // Cells without a value stay at the end, whichever way the others run.
  const isBlank = ({ text }) => text === "" || text === "-";
  const filled = entries.filter((entry) => !isBlank(entry));
  const numeric = heading.cellIndex > 0 && filled.every(({ number }) => !Number.isNaN(number));
  // Dates begin with a number too, and within a year their text decides.
  const ascending = (a, b) => (numeric && a.number - b.number) || inNaturalOrder(a.text, b.text);
  filled.sort(descending ? (a, b) => ascending(b, a) : ascending);

  const body = table.tBodies[0];
  body.replaceChildren();
  for (const { row } of [...filled, ...entries.filter(isBlank)]) body.append(row);
}

function showRowsWith(table, text) {
  for (const row of table.tBodies[0].rows) {
    const has = (cell) => cell.textContent.toLowerCase().includes(text.trim().toLowerCase());
    row.hidden = ![...row.cells].some(has);
  }
}

/** Keep a table of thousands of sensors from filling a hundred sheets. */
function shortenForPrint(table, most) {
  const shown = [...table.tBodies[0].rows].filter((row) => !row.hidden);
  shown.forEach((row, index) => row.classList.toggle("past-the-page", index >= most));
}
