// The plot of one fit: its Faraday spectra, residual, channels and Stokes I.

const errors = (array, color) => ({ array, color, thickness: 0.7, width: 0 });
const padded = ([low, high]) => [low - 0.04 * (high - low), high + 0.04 * (high - low)];
const points = (name, x, y, error, color) => ({ type: "scatter", mode: "markers", name, x, y, opacity: 0.5, marker: { size: 3, color }, error_y: errors(error, color) });
const unlisted = (trace) => ({ ...trace, showlegend: false, hoverinfo: "skip" });
const PARTS = [["Q", 1, COLOURS.green], ["U", 2, COLOURS.red]];

function depthCurve(name, [first, step, values], color, style) {
  const y = unpack(values);
  return line(name, y.map((_, place) => first + place * step), y, color, style);
}

function depthPanel(row, spectra) {
  const smooth = { shape: "spline" };
  const traces = row.profiles.map(([x, y]) =>
    unlisted({ ...line("Spread in depth", unpack(x), unpack(y), COLOURS.blue, { width: 0 }), fill: "tozeroy", fillcolor: "rgba(0,114,178,0.2)" }));
  if (spectra.dirty) traces.push(depthCurve("Dirty", spectra.dirty, COLOURS.grey, { ...smooth, width: 1.1 }));
  if (spectra.clean) traces.push(depthCurve("RM-CLEAN", spectra.clean, COLOURS.orange, { ...smooth, dash: "dash" }));
  if (spectra.restored) traces.push(depthCurve("ML restored", spectra.restored, COLOURS.blue, { ...smooth, width: 2 }));
  const [phi, phiError, amp, ampError] = row.points;
  traces.push(unlisted(line("", phi.flatMap((x) => [x, x, null]), amp.flatMap((y) => [0, y, null]), COLOURS.ink, { width: 1 })), {
    type: "scatter", mode: phi.length > 1 ? "markers+text" : "markers", name: "Components", x: phi, y: amp,
    text: row.cells.map((cells) => cells[0]), textposition: "top right",
    error_x: errors(phiError, COLOURS.ink), error_y: errors(ampError, COLOURS.ink),
    marker: { size: 6, color: row.leakage.map((is) => (is ? "#fff" : COLOURS.ink)), line: { width: 1, color: COLOURS.ink } },
  });
  if (spectra.peak) {
    const [x, y] = spectra.peak;
    traces.push({ type: "scatter", mode: "markers", name: "Peak", x: [x], y: [y], marker: { symbol: "arrow-down", size: 11, color: COLOURS.red } });
  }
  const highest = Math.max(...traces.flatMap((trace) => trace.y));
  const y = axis(withUnit("Polarised intensity", row.unit, "<br>"), highest > 0 ? { range: [0, 1.17 * highest] } : {});
  return { traces, height: 160, x: axis(DEPTH_LABEL, { range: [...row.window] }), y };
}

function residualPanel(spectra) {
  const curve = depthCurve("Residual", spectra.residual, COLOURS.blue, { width: 1 });
  const ends = [curve.x[0], curve.x.at(-1)];
  const levels = spectra.noise === null ? [] : [[1, "σ", "dot"], [3, "3σ", "dash"]].map(([times, name, dash]) =>
    line(name, ends, [times * spectra.noise, times * spectra.noise], COLOURS.ink, { width: 1, dash }));
  return { traces: [{ ...curve, showlegend: false }, ...levels], height: 56, x: axis(DEPTH_LABEL, { range: [...ends] }), y: axis("Residual", { rangemode: "tozero", nticks: 3 }) };
}

function channelPanel(row, spectra) {
  const [data, model, dropped] = [spectra.channels, spectra.model, spectra.dropped].map((each) => each?.map(unpack));
  const traces = data ? PARTS.map(([name, part, color]) => ({ ...points(name, data[0], data[part], data[3], color), showlegend: !model })) : [];
  if (model) traces.push(...PARTS.map(([name, part, color]) => line(name, model[0], model[part], color, { width: 2 })));
  if (spectra.nDropped) {
    traces.push({
      type: "scatter", mode: "markers", name: `${spectra.nDropped} dropped`, x: [...dropped[0], ...dropped[0]], y: [...dropped[1], ...dropped[2]],
      marker: { symbol: "x-thin", size: 6, line: { width: 1.2, color: COLOURS.ink } }, cliponaxis: false,
    });
  }
  const y = axis(withUnit("Q, U", row.unit, "<br>"), data ? { range: padded(spectra.range) } : {});
  return { traces, height: 140, x: axis("λ² (m²)"), y, note: spectra.fitted };
}

// A pixel without its spectra has its model in even steps of λ².
function modelPanel({ model, unit }) {
  const [low, high] = model[0];
  const traces = PARTS.map(([name, part, color]) => {
    const y = unpack(model[part]);
    return line(name, y.map((_, place) => low + ((high - low) * place) / (y.length - 1)), y, color, { width: 2, shape: "spline" });
  });
  return { traces, height: 140, x: axis("λ² (m²)"), y: axis(withUnit("Q, U", unit, "<br>")), note: "Model alone" };
}

function stokesIPanel(spectra) {
  const [x, flux, error, model] = spectra.stokesI.map(unpack);
  const traces = [points("Stokes I", x, flux, error, "#555"), line("Model", x, model, COLOURS.ink)];
  const y = axis(withUnit("Stokes I", spectra.unitI, "<br>"), { range: padded(spectra.rangeI), nticks: 4 });
  return { traces: traces.map((trace) => ({ ...trace, showlegend: false })), height: 68, x: axis("λ² (m²)", { matches: "x3" }), y };
}

// Returns the height that a panel's legend and its note need, and whether they share a line.
function headRoom(panel, width) {
  const names = panel.traces.filter((trace) => trace.showlegend !== false).map((trace) => trace.name);
  const sizes = names.map((name) => 46 + 7 * name.length);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  // Plotly folds a long legend into even columns.
  const nLines = total < width ? Math.sign(total) : Math.ceil(names.length / Math.max(Math.floor(width / Math.max(...sizes)), 1));
  const legend = nLines ? 19 * nLines + 10 : 4;
  const isNoteApart = Boolean(panel.note) && total + 6.5 * panel.note.length > width;
  return { legend, isNoteApart, height: legend + (isNoteApart ? 14 : 0) };
}

function fitFigure(row, width, title) {
  const spectra = row.spectra ?? {};
  const panels = [depthPanel(row, spectra)];
  if (spectra.residual) panels.push(residualPanel(spectra));
  if (spectra.channels || spectra.model) panels.push(channelPanel(row, spectra));
  if (row.model) panels.push(modelPanel(row));
  if (spectra.stokesI) panels.push(stokesIPanel(spectra));
  const [below, overall] = [42, title ? 30 : 0];
  const heads = panels.map((panel) => headRoom(panel, width - 90));
  const height = panels.reduce((sum, panel, place) => sum + heads[place].height + panel.height + below, overall);
  const frame = layout({ width, height, showlegend: true, annotations: [], margin: { l: 60, r: 16, t: 0, b: 0 } });
  const label = (text, y, more) => frame.annotations.push({ text, xref: "paper", yref: "paper", x: 1, y, xanchor: "right", yanchor: "bottom", showarrow: false, ...more });
  if (title) label(`<b>${literal(title)}</b>`, 1, { x: 0.5, xanchor: "center", yanchor: "top", yshift: -6 });
  let top = height - overall;
  const data = panels.flatMap((panel, place) => {
    const [number, head] = [place ? place + 1 : "", heads[place]];
    const domain = [(top - head.height - panel.height) / height, (top - head.height) / height];
    top -= head.height + panel.height + below;
    frame[`xaxis${number}`] = { ...panel.x, anchor: `y${number}`, automargin: false, tickangle: 0, nticks: Math.round(width / 70) };
    frame[`yaxis${number}`] = { ...panel.y, anchor: `x${number}`, automargin: "left", domain };
    frame[`legend${number}`] = { orientation: "h", x: 0, xanchor: "left", y: domain[1], yanchor: "bottom", bgcolor: "rgba(0,0,0,0)", font: { size: 11 } };
    if (panel.note) label(panel.note, domain[1], { yshift: head.isNoteApart ? head.legend - 6 : 5 });
    return panel.traces.map((trace) => ({ ...trace, xaxis: `x${number}`, yaxis: `y${number}`, legend: `legend${number}` }));
  });
  return { data, layout: frame };
}

// Each fit is a new plot, or a reset would bring back the axes of the first.
function drawFit(element, row) {
  if (!row || row.isAbsent) return Plotly.purge(element);
  return Plotly.newPlot(element, { ...fitFigure(row, element.clientWidth), config: { ...NO_BUTTONS, responsive: false } });
}

// The saved plot keeps any zoom.
function saveFit(element, row) {
  const figure = fitFigure(row, 800, row.title);
  for (const name of Object.keys(figure.layout).filter((key) => /^[xy]axis/.test(key))) figure.layout[name].range = element.layout[name].range;
  const name = row.choice[0] === "source" ? row.title : `${isCube ? "" : row.title} ${row.choice.join(" ")}`;
  const filename = `${name.match(/[\p{L}\p{N}.+-]+/gu)?.join("_").slice(0, 80) ?? "source"}_fit`;
  return Plotly.downloadImage(figure, { format: "png", filename, width: 800, height: figure.layout.height, scale: 2 });
}
