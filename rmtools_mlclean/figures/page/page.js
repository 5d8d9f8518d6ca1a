// The state of the page, and what each of the reader's actions does to it.

const isLone = !isCube && run.nEntries === 1;
const state = { passed: [], order: USUAL_ORDER, page: 0, chosen: null };
const placeOfChosen = () => state.passed.findIndex((row) => isSame(row, state.chosen));
const listRows = () => showTable(state, chooseByHand);
let overview = null; // the sky, or a cube's map

// Drawings take their turns, so that the last one asked for is the one that stays.
let drawings = Promise.resolve();
let nWaiting = 0;
function drawInTurn(draw) {
  nWaiting += 1;
  document.body.dataset.ready = false;
  drawings = drawings.then(draw).catch(reportError).finally(() => (document.body.dataset.ready = --nWaiting === 0));
}

function show(row) {
  state.chosen = row;
  state.page = Math.floor(Math.max(placeOfChosen(), 0) / ROWS_A_PAGE);
  listRows();
  showFit(row);
  drawInTurn(() => row === state.chosen && Promise.all([drawFit(byId("fit-plot"), row), overview?.mark(row)]));
}

function chooseByHand(row) {
  show(row);
  writeAddress(state, true);
  byId("fit").scrollTop = 0;
  if (matchMedia("(max-width: 1000px)").matches) byId("fit").scrollIntoView({ behavior: "smooth" });
}

function step(by) {
  const place = placeOfChosen();
  const row = state.passed[place < 0 ? 0 : place + by];
  if (!row) return;
  show(row);
  writeAddress(state, false);
}

function applyFilters() {
  state.passed = sortRows(passingRows(), state.order);
  drawInTurn(() => overview?.draw(state.passed));
}

function followFilters() {
  applyFilters();
  show(placeOfChosen() >= 0 ? state.chosen : state.passed[0] ?? null);
  writeAddress(state, true);
}

function followAddress() {
  const { chosen, order } = readAddress();
  state.order = order;
  applyFilters();
  show(chosen ?? state.passed[0] ?? null);
}

function reorder(change) {
  Object.assign(state, { order: change(state.order), page: 0 });
  sortRows(state.passed, state.order);
  listRows();
  writeAddress(state, false);
}

function listThoseWith(flag) {
  for (const box of filterBoxes()) setBox(box, box.name === "flag" ? flag.name : "");
  setBox(byId("map"), "flags");
  followFilters();
  byId("listing").scrollIntoView({ behavior: "smooth", block: "center" });
}

function onKey(event) {
  const by = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 }[event.key];
  const isVertical = event.key === "ArrowDown" || event.key === "ArrowUp";
  const isForBox = event.target.matches("select, [type=number]") || (event.target.matches("[type=search]") && !isVertical);
  if (!by || isLone || isForBox || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  step(by);
}

function listen() {
  let typing;
  const redrawFit = () => drawInTurn(() => drawFit(byId("fit-plot"), state.chosen));
  const turnPage = (by) => {
    state.page += by;
    listRows();
  };
  byId("filters").onsubmit = (event) => event.preventDefault();
  byId("filters").oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(followFilters, 250);
  };
  byId("map").onchange = () => {
    applyFilters();
    writeAddress(state, true);
  };
  byId("clear").onclick = () => {
    filterBoxes().forEach((box) => setBox(box, ""));
    followFilters();
  };
  byId("previous").onclick = () => turnPage(-1);
  byId("next").onclick = () => turnPage(1);
  byId("step-back").onclick = () => step(-1);
  byId("step-on").onclick = () => step(1);
  byId("reset-axes").onclick = redrawFit;
  byId("save-plot").onclick = () => drawInTurn(() => saveFit(byId("fit-plot"), state.chosen));
  addEventListener("keydown", onKey);
  addEventListener("popstate", followAddress);
  const plot = byId("fit-plot");
  new ResizeObserver(() => plot.layout && plot.layout.width !== plot.clientWidth && redrawFit()).observe(plot);
}

async function start() {
  document.body.classList.toggle("lone", isLone);
  showRun();
  await Promise.all([loadRows(), loadPixelMaps()]);
  if (!isLone) overview = (run.layers.length ? cubeMap : skyPlot)(byId("sky"));
  startFilters();
  startTable(reorder);
  showFlags(listThoseWith);
  followAddress();
  listen();
  if (!isLone) [() => overview.listen(chooseByHand), showHistograms].forEach(drawInTurn);
}

start();
