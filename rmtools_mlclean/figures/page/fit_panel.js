// The words and numbers beside the plot of a fit.

const FACTS_OVER_THE_PLOT = 6;

// Returns a stand-in for a source or a pixel that the page does not hold.
function absentRow(choice, values = {}) {
  const blanks = Object.fromEntries(run.columns.map(({ key }) => [key, null]));
  const title = { pixel: `Pixel (${choice[1].replace(",", ", ")})`, row: `Row ${choice[1]}` }[choice[0]] ?? choice[1];
  const remark = rows.length === run.nEntries && !isCube ? "This run has no source of that name, or several." : "Its fit is not in this page. The command below draws it.";
  return { isAbsent: true, title, choice, remark, values: { ...blanks, ra_deg: null, flags: 0, ...values }, shown: {}, facts: [], cells: [] };
}

function commandFor({ choice: [kind, value] }) {
  const quoted = /^[\w@%+=:,./-]+$/.test(value) ? value : `'${value.replaceAll("'", `'"'"'`)}'`;
  return `${run.command} ${kind === "source" ? `--source=${quoted}` : `--${kind} ${value.replace(",", " ")}`}`;
}

function showComponents(row) {
  const table = byId("components");
  const isLast = (place) => place === run.headings.length - 1;
  // A line may break between a shape's parameters, but not within one.
  const cell = (text, place) => (isLast(place) ? make("td", { className: "text" }, text.replace(/(?<!,) /g, "\u00a0")) : make("td", {}, text));
  table.hidden = row.cells.length === 0;
  setShares(table, [1, 8, 8, 7, 4]);
  table.tHead.rows[0].replaceChildren(...run.headings.map(([name, unit], place) => heading(name, name === "Amplitude" ? row.unit ?? "" : unit, isLast(place))));
  table.tBodies[0].replaceChildren(...row.cells.map((cells) => make("tr", {}, ...cells.map(cell))));
}

function noteOf(row) {
  if (row.isAbsent) return row.remark;
  const missing = row.spectra ? row.spectra.note : "Its spectra are not in this page. The command below draws them.";
  return [row.cells.length ? row.remark : "No component.", missing].filter(Boolean).join(" ");
}

function showFit(row) {
  byId("fit-body").hidden = byId("fit-flags").hidden = byId("fit-buttons").hidden = !row;
  byId("fit-title").textContent = row?.title ?? (hasFilters() ? `No ${run.noun} passes the filters` : "Nothing was detected");
  if (!row) return;
  const { ra_deg: ra, dec_deg: dec } = row.values;
  const position = !isCube && ra !== null ? ` RA ${ra.toFixed(5)}°, Dec ${signed(dec.toFixed(5))}°` : "";
  const models = row.models ?? [];
  const facts = row.facts.map(([label, text]) => make("div", {}, make("dt", {}, label), make("dd", {}, text)));
  const toAdvice = (flag) => onPress(badge(flag), () => byId("fit-advice").scrollIntoView({ block: "nearest" }));
  byId("fit-flags").replaceChildren(...flagsOf(row).map(toAdvice), make("span", { className: "quiet" }, position));
  byId("facts").replaceChildren(...facts.slice(0, FACTS_OVER_THE_PLOT));
  byId("more-facts").replaceChildren(...facts.slice(FACTS_OVER_THE_PLOT));
  showComponents(row);
  byId("fit-note").textContent = noteOf(row);
  byId("models").hidden = models.length === 0;
  byId("models").tBodies[0].replaceChildren(...models.map(([name, chance]) => make("tr", {}, make("td", { className: "text" }, name), make("td", {}, chance))));
  byId("fit-advice").replaceChildren(...flagsOf(row).map((flag) => explained(flag, badge(flag))));
  byId("fit-command").textContent = commandFor(row);
  byId("reset-axes").disabled = byId("save-plot").disabled = Boolean(row.isAbsent);
}
