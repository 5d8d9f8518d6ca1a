// The table, its filters, and the choice of a fit. Text enters the page only through textContent.

const ROWS_A_PAGE = 10;
const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("run-data").textContent);
const rows = JSON.parse(byId("row-data").textContent).map((row, index) => ({ ...row, index }));
const frame = skyFrame(run, rows);
const collator = new Intl.Collator("en", { numeric: true });
const state = { key: "snr", descending: true, page: 0, passed: rows, chosen: null };

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const flagsOf = (row) => run.flags.filter((flag) => row.values.flags & flag.bit);
const badge = (flag) => make("span", { className: "flag", textContent: flag.name, title: flag.meaning });
const heading = (name, unit, isText) =>
  make("th", { className: isText ? "text" : "" }, make("span", { textContent: name }), make("small", { textContent: unit }));

function onPress(element, action) {
  element.tabIndex = 0;
  element.addEventListener("click", action);
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
  return element;
}

function passes() {
  const words = byId("search").value.toLowerCase().trim();
  const flag = byId("flag").value;
  const [snr, low, high] = ["snr-min", "depth-min", "depth-max"].map((id) => byId(id).valueAsNumber);
  const isFrom = (value, least) => Number.isNaN(least) || (value !== null && value >= least);
  return ({ title, values, cells }) =>
    [title, ...cells.map((each) => each.at(-1))].some((text) => text.toLowerCase().includes(words)) &&
    (flag === "" || (flag === "0" ? values.flags === 0 : (values.flags & Number(flag)) !== 0)) &&
    isFrom(values.snr, snr) && isFrom(values[DEPTH], low) && isFrom(values[DEPTH] === null ? null : -values[DEPTH], -high);
}

// Blanks go last, whichever way the column runs.
function compare(one, other) {
  const [a, b] = [one, other].map((row) => (state.key === "flags" ? flagsOf(row).length : row.values[state.key]));
  if (a === null || b === null) return (a === null) - (b === null);
  return (typeof a === "string" ? collator.compare(a, b) : a - b) * (state.descending ? -1 : 1);
}

function cell(row, { key, form }) {
  if (form === "flags") {
    const title = flagsOf(row).map((flag) => flag.name).join(", ");
    const [first, ...rest] = flagsOf(row);
    return make("td", { className: "text", title }, first ? badge(first) : "", rest.length ? `+${rest.length}` : "");
  }
  const text = row.shown[key] ?? row.values[key];
  return make("td", form === "text" ? { className: "text", textContent: text, title: text } : { textContent: text });
}

function showTable() {
  const first = state.page * ROWS_A_PAGE;
  const shown = state.passed.slice(first, first + ROWS_A_PAGE);
  byId("table").tBodies[0].replaceChildren(...shown.map((row) => {
    const element = make("tr", { className: row === state.chosen ? "chosen" : "" }, ...run.columns.map((column) => cell(row, column)));
    return onPress(element, () => choose(row, true));
  }));
  [...byId("table").tHead.rows[0].cells].forEach((element, place) => {
    if (run.columns[place].key === state.key) element.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
    else element.removeAttribute("aria-sort");
  });
  const total = counted(state.passed.length, run.noun);
  byId("count").textContent = shown.length ? `${first + 1}–${first + shown.length} of ${total}` : total;
  byId("previous").disabled = state.page === 0;
  byId("next").disabled = first + ROWS_A_PAGE >= state.passed.length;
}

function sortBy({ key, form }) {
  state.descending = key === state.key ? !state.descending : form !== "text";
  Object.assign(state, { key, page: 0 });
  state.passed.sort(compare);
  showTable();
}

function filter() {
  Object.assign(state, { passed: rows.filter(passes()).sort(compare), page: 0 });
  showTable();
  return drawSky(byId("sky"), run, frame, state.passed, run.listsAll && state.passed.length === rows.length);
}

function choose(row, byHand) {
  state.chosen = row;
  const place = state.passed.indexOf(row);
  if (place >= 0) state.page = Math.floor(place / ROWS_A_PAGE);
  const hadFocus = byId("table").contains(document.activeElement);
  showTable();
  if (hadFocus) byId("table").querySelector(".chosen")?.focus();
  showFit(row);
  if (byHand && matchMedia("(max-width: 1000px)").matches) byId("fit").scrollIntoView({ behavior: "smooth" });
  return Promise.all([drawFit(byId("fit-plot"), row), markChosen(byId("sky"), frame, row)]);
}

function showFit(row) {
  const { x, ra_deg: ra, dec_deg: dec } = row.values;
  const position = x === undefined && ra !== null ? ` RA ${ra.toFixed(5)}°, Dec ${dec.toFixed(5).replace("-", "−")}°` : "";
  byId("fit-title").textContent = row.title;
  byId("fit-flags").replaceChildren(...flagsOf(row).map(badge), make("span", { className: "quiet", textContent: position }));
  const table = byId("components");
  const isLast = (place) => place === run.headings.length - 1;
  table.hidden = row.cells.length === 0;
  table.tHead.rows[0].replaceChildren(...run.headings.map(([name, unit], place) => heading(name, name === "Amplitude" ? row.unit : unit, isLast(place))));
  table.tBodies[0].replaceChildren(...row.cells.map((cells) =>
    make("tr", {}, ...cells.map((text, place) => make("td", { textContent: text.replace(/(?<!,) /g, "\u00a0"), className: isLast(place) ? "text" : "" })))));
  const missing = row.spectra ? row.spectra.note : "Its spectra are not in this page. The command below draws them.";
  byId("fit-note").textContent = [row.cells.length ? row.rival : "No component.", missing].filter(Boolean).join(" ");
  byId("fit-command").textContent = `${run.command} ${row.choice}`;
}

// A click on a cube's map takes the nearest pixel that is listed.
function chooseAt({ points: [point] }) {
  if (point.customdata !== undefined) return choose(rows[point.customdata], true);
  const distance = ({ values }) => Math.hypot(values.x - point.x, values.y - point.y);
  return state.passed.length && choose(state.passed.reduce((best, row) => (distance(row) < distance(best) ? row : best)), true);
}

function showFlags() {
  const raised = run.flags.filter((flag) => flag.count).sort((a, b) => b.count - a.count);
  const options = [["Any or none", ""], ["None", "0"], ...raised.map((flag) => [flag.name, flag.bit])];
  byId("flag").append(...options.map(([textContent, value]) => make("option", { textContent, value })));
  const describe = (flag, label) => make("tr", {}, make("td", { className: "text" }, label),
    make("td", { textContent: counted(flag.count, run.noun) }), make("td", { className: "text meaning", textContent: flag.meaning[0].toUpperCase() + flag.meaning.slice(1) }));
  byId("flags").tBodies[0].append(...raised.map((flag) => describe(flag, make("button", {
    className: "flag", textContent: flag.name, title: "List those that carry it",
    onclick() {
      byId("flag").value = flag.bit;
      filter();
      byId("listing").scrollIntoView({ behavior: "smooth", block: "center" });
    },
  }))));
  if (raised.length === 0) byId("flags").createCaption().textContent = `No ${run.noun} is flagged.`;
  byId("unused-flags").tBodies[0].append(...run.flags.filter((flag) => !flag.count).map((flag) => describe(flag, badge(flag))));
}

function showRun() {
  byId("title").textContent = run.title;
  byId("subtitle").textContent = run.subtitle;
  byId("totals").append(...run.totals.map(([count, noun]) =>
    make("div", {}, make("dt", { textContent: count.toLocaleString("en") }), make("dd", { textContent: noun + (count === 1 ? "" : "s") }))));
  Object.assign(byId("remarks"), { textContent: run.remarks.join(" "), hidden: run.remarks.length === 0 });
  byId("sky-title").textContent = frame.title;
  byId("search").placeholder = run.noun === "pixel" ? "(x, y) or shape" : "name or shape";
  if (run.maps) byId("maps").querySelector("img").src = run.maps;
  byId("maps").hidden = !run.maps;
  byId("record").hidden = run.record.length === 0;
  byId("record").querySelector("tbody").append(...run.record.map((pair) =>
    make("tr", {}, ...pair.map((textContent) => make("td", { className: "text", textContent })))));
  byId("table").tHead.rows[0].append(...run.columns.map((column) =>
    onPress(heading(column.label, column.unit, ["text", "flags"].includes(column.form)), () => sortBy(column))));
}

function listen() {
  let waiting;
  const soon = () => {
    clearTimeout(waiting);
    waiting = setTimeout(filter, 150);
  };
  Object.assign(byId("filters"), { oninput: soon, onreset: soon, onsubmit: (event) => event.preventDefault() });
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    byId(id).onclick = () => {
      state.page += step;
      showTable();
    };
  }
  byId("sky").on("plotly_click", chooseAt);
}

async function start() {
  showRun();
  showFlags();
  await filter();
  listen();
  if (rows.length) await choose(state.passed[0], false);
  const histograms = run.histograms.filter((each) => each.counts.length);
  const holders = histograms.map(() => byId("histograms").appendChild(make("div")));
  byId("distributions").hidden = histograms.length === 0;
  await Promise.all(histograms.map((each, place) => drawHistogram(holders[place], each)));
  document.body.dataset.ready = "true";
}

start();
