// The table of the sources or pixels that pass the filters, a page at a time.

const ROWS_A_PAGE = 10;
const USUAL_ORDER = "-snr";
const collator = new Intl.Collator("en", { numeric: true });
const isSame = (one, other) => String(one?.choice) === String(other?.choice);
const isText = ({ form }) => form === "text" || form === "flags";

// An order is a column's key, after a minus sign if it descends. Blanks go last either way.
function sortRows(some, order) {
  const [key, sign] = order.startsWith("-") ? [order.slice(1), -1] : [order, 1];
  const valueOf = (row) => (key === "flags" ? flagsOf(row).length : row.values[key] ?? null);
  return some.sort((one, other) => {
    const [a, b] = [valueOf(one), valueOf(other)];
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
}

function startTable(reorder) {
  const flipped = (order, column) => (order === column.key || (order !== `-${column.key}` && column.form !== "text") ? `-${column.key}` : column.key);
  const shares = { [DEPTH]: 19, ampPeakPIfit: 12, fracPol: 10, snr: 9, chiSqRed: 8 };
  setShares(byId("table"), run.columns.filter((column) => !isText(column)).map(({ key }) => shares[key] ?? 6));
  byId("table").classList.toggle("short-names", !isCube && rows.every(({ title }) => title.length <= 10));
  byId("table").tHead.rows[0].append(...run.columns.map((column) =>
    onPress(heading(column.label, column.unit, isText(column)), () => reorder((order) => flipped(order, column)))));
}

function tableCell(row, column) {
  const content = column.form === "flags" ? flagsOf(row).map(badge) : [String(row.shown[column.key] ?? row.values[column.key] ?? "")];
  return make("td", { className: isText(column) ? "text" : "" }, ...content);
}

function showTable({ passed, page, order, chosen }, choose) {
  const [table, first] = [byId("table"), page * ROWS_A_PAGE];
  const shown = passed.slice(first, first + ROWS_A_PAGE);
  const hadFocus = table.tBodies[0].contains(document.activeElement);
  table.tBodies[0].replaceChildren(...shown.map((row) =>
    onPress(make("tr", { className: isSame(row, chosen) ? "chosen" : "" }, ...run.columns.map((column) => tableCell(row, column))), () => choose(row))));
  if (hadFocus) table.querySelector(".chosen")?.focus({ preventScroll: true });
  run.columns.forEach(({ key }, place) => {
    const direction = { [key]: "ascending", [`-${key}`]: "descending" }[order];
    if (direction) table.tHead.rows[0].cells[place].setAttribute("aria-sort", direction);
    else table.tHead.rows[0].cells[place].removeAttribute("aria-sort");
  });
  const [total, flag] = [counted(passed.length, run.noun), chosenFlag()];
  const inRun = flag && flag.count > passed.length ? `; ${flag.count.toLocaleString("en")} in the run carry this flag` : "";
  byId("count").textContent = (shown.length ? `${first + 1}–${first + shown.length} of ${total}` : total) + inRun;
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + ROWS_A_PAGE >= passed.length;
}
