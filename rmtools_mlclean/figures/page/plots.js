"use strict";
// The three kinds of plot: the sky, one fit, and a histogram.

const COLOURS = { blue: "#0072B2", orange: "#E69F00", red: "#D55E00", green: "#009E73", grey: "#999999", ink: "#1c2430" };
const DIVERGING = ["#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7", "#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f"]
  .map((colour, place) => [place / 10, colour]);
const DEPTH_LABEL = "Faraday depth (rad m⁻²)";
const DEPTH = "phiPeakPIfit_rm2";
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const ROUND_LOG = { type: "log", dtick: "D2", minorloglabels: "complete", exponentformat: "none" };
const BLANK = 65535;

// Plotly reads a little HTML in its labels.
const literal = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const withUnit = (name, unit, gap = " ") => (unit ? `${name}${gap}(${literal(unit)})` : name);

function unpack([low, step, text]) {
  const bytes = atob(text);
  return Array.from({ length: bytes.length / 2 }, (_, place) => {
    const count = bytes.charCodeAt(2 * place) + 256 * bytes.charCodeAt(2 * place + 1);
    return count === BLANK ? null : low + step * count;
  });
}

function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 6 }, showline: true, mirror: "ticks", ticks: "inside", linecolor: COLOURS.ink,
    showgrid: false, zeroline: false, automargin: true, exponentformat: "power", ...more,
  };
}

function layout(more) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: COLOURS.ink };
  return { font, margin: { l: 56, r: 10, t: 8, b: 40 }, showlegend: false, hovermode: "closest", ...more };
}

// Returns each row's place on the plot, the axes, and the plot's title.
function skyFrame(run, rows) {
  if (run.noun === "pixel") {
    const range = (side) => (run.imageShape ? { range: [-0.5, run.imageShape[side] - 0.5] } : {});
    const isStrip = run.imageShape && Math.max(...run.imageShape) > 8 * Math.min(...run.imageShape);
    return {
      title: "Faraday depth",
      place: ({ x, y }) => [x, y],
      xaxis: axis("x (pixel)", { ...range(1), constrain: "domain" }),
      yaxis: axis("y (pixel)", { ...range(0), constrain: "domain", scaleanchor: isStrip ? false : "x" }),
    };
  }
  const placed = rows.map((row) => row.values).filter((values) => values.ra_deg !== null);
  if (placed.length === 0) {
    return {
      title: "Depth and S/N (these sources have no positions)",
      place: (values) => [values[DEPTH], values.snr],
      xaxis: axis(DEPTH_LABEL),
      yaxis: axis("S/N", ROUND_LOG),
    };
  }
  // A field that straddles RA 0 is drawn in one piece, by cutting the sky at its widest gap.
  const ras = placed.map((values) => values.ra_deg).sort((a, b) => a - b);
  const gaps = ras.map((ra, place) => ra - (place ? ras[place - 1] : ras.at(-1) - 360));
  const widest = gaps.reduce((best, gap, place) => (gap > gaps[best] ? place : best), 0);
  const cut = widest > 0 && gaps[widest] > 30 ? ras[widest] : Infinity;
  const dec = placed.reduce((sum, values) => sum + values.dec_deg, 0) / placed.length;
  const stretch = 1 / Math.max(Math.cos((dec * Math.PI) / 180), 0.1);
  return {
    title: "The sky, coloured by Faraday depth",
    place: ({ ra_deg: ra, dec_deg }) => [ra !== null && ra >= cut ? ra - 360 : ra, dec_deg],
    xaxis: axis("Right ascension (deg)", { autorange: "reversed" }),
    yaxis: axis("Declination (deg)", ras.length > 1 && gaps[widest] < 240 ? {} : { scaleanchor: "x", scaleratio: stretch }),
  };
}

function depthImage(run, colouring) {
  const { values, width, steps } = run.depthImage;
  const flat = unpack(values);
  const z = Array.from({ length: flat.length / width }, (_, y) => flat.slice(y * width, (y + 1) * width));
  return {
    type: "heatmap", z, x0: (steps[0] - 1) / 2, dx: steps[0], y0: (steps[1] - 1) / 2, dy: steps[1],
    ...colouring, hoverongaps: false, hovertemplate: "(%{x}, %{y}): %{z:.1f} rad m⁻²<extra></extra>",
  };
}

function drawSky(element, run, frame, rows, areAll) {
  const colouring = { coloraxis: "coloraxis" };
  const traces = run.depthImage ? [depthImage(run, colouring)] : [];
  const scale = Math.max(Math.min(Math.sqrt(150 / (rows.length || 1)), 1), 0.45);
  const markers = (some, marker) => {
    const places = some.map((row) => frame.place(row.values));
    return {
      type: "scatter", mode: "markers", x: places.map((each) => each[0]), y: places.map((each) => each[1]),
      customdata: some.map((row) => row.index), marker, hoverinfo: "text",
      text: some.map((row) => literal(row.title) + (row.shown[DEPTH] ? `<br>${row.shown[DEPTH]} rad m⁻², S/N ${row.shown.snr}` : "")),
    };
  };
  const found = rows.filter((row) => row.values[DEPTH] !== null).sort((a, b) => a.values.snr - b.values.snr);
  if (run.depthImage) {
    // Where every detection is listed, markers would only hide the map.
    traces.push(markers(rows, { size: 3.5, color: "#fff", line: { width: 0.8, color: COLOURS.ink }, opacity: areAll ? 0 : 0.9 }));
  } else {
    traces.push(markers(rows.filter((row) => row.values[DEPTH] === null), { size: 4 * scale + 1, color: COLOURS.grey, symbol: "x-thin", line: { width: 1, color: COLOURS.grey } }));
    traces.push(markers(found, {
      ...colouring, color: found.map((row) => row.values[DEPTH]), opacity: 1, line: { width: 0.6 * scale, color: "#444" },
      size: found.map((row) => scale * (3 + 4.5 * Math.min(Math.max(Math.log10(row.values.snr), 0.7), 3))),
    }));
  }
  const [cmin, cmax] = run.depthRange;
  const colorbar = { title: { text: DEPTH_LABEL, side: "right" }, thickness: 12, outlinewidth: 0.5, ypad: 0 };
  return Plotly.react(element, traces, layout({
    xaxis: frame.xaxis, yaxis: frame.yaxis, uirevision: "kept", plot_bgcolor: run.depthImage ? "#cccccc" : "#fff",
    coloraxis: { colorscale: DIVERGING, cmin, cmax, colorbar }, annotations: element.layout?.annotations ?? [],
  }), CONFIG);
}

function markChosen(element, frame, row) {
  const [x, y] = frame.place(row.values);
  const arrow = {
    x, y: frame.yaxis.type === "log" ? Math.log10(y) : y, ax: 24, ay: -24, text: "", standoff: 5,
    arrowhead: 2, arrowsize: 0.8, arrowwidth: 3, arrowcolor: COLOURS.green,
  };
  return Plotly.relayout(element, { annotations: x === null || y === null ? [] : [arrow] });
}

const line = (name, x, y, color, style = {}) => ({ type: "scatter", mode: "lines", name, x, y, line: { color, width: 1.6, ...style } });
const errors = (array, color) => ({ array, color, thickness: 0.7, width: 0 });

function depthCurve(name, [first, step, values], color, style) {
  const y = unpack(values);
  return line(name, y.map((_, place) => first + place * step), y, color, style);
}

function depthPanel(row, spectra) {
  const smooth = { shape: "spline" };
  const traces = row.profiles.map(([x, y]) => ({
    ...line("Spread in depth", unpack(x), unpack(y), COLOURS.blue, { width: 0 }),
    fill: "tozeroy", fillcolor: "rgba(0,114,178,0.2)", showlegend: false, hoverinfo: "skip",
  }));
  if (spectra.dirty) traces.push(depthCurve("Dirty", spectra.dirty, COLOURS.grey, { ...smooth, width: 1.1 }));
  if (spectra.clean) traces.push(depthCurve("RM-CLEAN", spectra.clean, COLOURS.orange, { ...smooth, dash: "dash" }));
  if (spectra.restored) traces.push(depthCurve("ML restored", spectra.restored, COLOURS.blue, { ...smooth, width: 2 }));
  const [phi, phiError, amp, ampError] = row.points;
  const stems = line("", phi.flatMap((x) => [x, x, null]), amp.flatMap((y) => [0, y, null]), COLOURS.ink, { width: 1 });
  traces.push({ ...stems, showlegend: false, hoverinfo: "skip" }, {
    type: "scatter", mode: phi.length > 1 ? "markers+text" : "markers", name: "Components", x: phi, y: amp,
    text: row.cells.map((cells) => cells[0]), textposition: "top right",
    error_x: errors(phiError, COLOURS.ink), error_y: errors(ampError, COLOURS.ink),
    marker: { size: 6, color: row.leakage.map((is) => (is ? "#fff" : COLOURS.ink)), line: { width: 1, color: COLOURS.ink } },
  });
  if (spectra.headline) {
    const [x, y] = spectra.headline;
    traces.push({ type: "scatter", mode: "markers", name: "Headline", x: [x], y: [y], marker: { symbol: "arrow-down", size: 11, color: COLOURS.red } });
  }
  return { traces, height: 190, x: axis(DEPTH_LABEL, { range: [...row.window] }), y: axis(withUnit("Polarised intensity", row.unit, "<br>"), { rangemode: "tozero" }) };
}

function residualPanel(row, spectra) {
  const curve = depthCurve("Residual", spectra.residual, COLOURS.blue, { width: 1 });
  const ends = [curve.x[0], curve.x.at(-1)];
  const levels = spectra.noise === null ? [] : [[1, "σ", "dot"], [3, "3σ", "dash"]].map(([times, name, dash]) =>
    line(name, ends, [times * spectra.noise, times * spectra.noise], COLOURS.ink, { width: 1, dash }));
  return { traces: [{ ...curve, showlegend: false }, ...levels], height: 62, x: axis(DEPTH_LABEL, { range: ends }), y: axis("Residual", { rangemode: "tozero", nticks: 4 }) };
}

function points(name, x, y, error, color) {
  return { type: "scatter", mode: "markers", name, x, y, opacity: 0.5, marker: { size: 3, color }, error_y: errors(error, color) };
}

function channelPanel(row, spectra) {
  const parts = [["Q", 1, COLOURS.green], ["U", 2, COLOURS.red]];
  const [data, model, dropped] = [spectra.channels, spectra.model, spectra.dropped].map((each) => each?.map(unpack));
  const traces = data ? parts.map(([name, part, color]) => ({ ...points(name, data[0], data[part], data[3], color), showlegend: !model })) : [];
  if (model) traces.push(...parts.map(([name, part, color]) => line(name, model[0], model[part], color, { width: 2 })));
  if (spectra.nDropped) {
    traces.push({
      type: "scatter", mode: "markers", name: `${spectra.nDropped} dropped`, x: [...dropped[0], ...dropped[0]], y: [...dropped[1], ...dropped[2]],
      marker: { symbol: "x-thin", size: 6, line: { width: 1.2, color: COLOURS.ink } }, cliponaxis: false,
    });
  }
  const y = axis(withUnit("Q, U", row.unit, "<br>"), data ? { range: padded(spectra.range) } : {});
  return { traces, height: 160, x: axis("λ² (m²)"), y, note: spectra.fitted };
}

function stokesIPanel(spectra) {
  const [x, flux, error, model] = spectra.stokesI.map(unpack);
  const traces = [points("Stokes I", x, flux, error, "#555"), line("Model", x, model, COLOURS.ink)];
  const y = axis(withUnit("Stokes I", spectra.unitI, "<br>"), { range: padded(spectra.rangeI) });
  return { traces: traces.map((trace) => ({ ...trace, showlegend: false })), height: 62, x: axis("λ² (m²)", { matches: "x3" }), y };
}

const padded = ([low, high]) => [low - 0.04 * (high - low), high + 0.04 * (high - low)];

function drawFit(element, row) {
  const spectra = row.spectra ?? {};
  const panels = [depthPanel(row, spectra)];
  if (spectra.residual) panels.push(residualPanel(row, spectra));
  if (spectra.channels || spectra.model) panels.push(channelPanel(row, spectra));
  if (spectra.stokesI) panels.push(stokesIPanel(spectra));
  // Each panel has its legend above it, and its axis below.
  const [above, below] = [22, 38];
  const height = panels.reduce((sum, panel) => sum + panel.height + above + below, 0);
  const frame = layout({ height, showlegend: true, annotations: [], margin: { l: 68, r: 10, t: 0, b: 0, autoexpand: false } });
  let top = height - above;
  const traces = panels.flatMap((panel, place) => {
    const number = place ? place + 1 : "";
    const domain = [(top - panel.height) / height, top / height];
    top -= panel.height + above + below;
    frame[`xaxis${number}`] = { ...panel.x, anchor: `y${number}`, automargin: false };
    frame[`yaxis${number}`] = { ...panel.y, anchor: `x${number}`, automargin: false, domain };
    frame[`legend${number}`] = { orientation: "h", x: 1, xanchor: "right", y: domain[1], yanchor: "bottom", bgcolor: "rgba(0,0,0,0)", font: { size: 11 } };
    if (panel.note) frame.annotations.push({ text: panel.note, xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "bottom", showarrow: false });
    return panel.traces.map((trace) => ({ ...trace, xaxis: `x${number}`, yaxis: `y${number}`, legend: `legend${number}` }));
  });
  element.style.height = `${height}px`;
  return Plotly.react(element, traces, { ...frame, modebar: { orientation: "v" } }, CONFIG);
}

function drawHistogram(element, { title, edges, counts, outside, log }) {
  const x = edges.flatMap((edge) => [edge, edge]);
  const y = [0, ...counts.flatMap((count) => [count, count]), 0];
  const trace = { ...line("", x, y, COLOURS.blue, { width: 1.2 }), fill: "tozeroy", fillcolor: "rgba(0,114,178,0.25)", hovertemplate: "%{y}<extra></extra>" };
  const label = literal(title) + (outside ? `; ${outside.toLocaleString("en")} off the scale` : "");
  const decades = log ? Math.log10(edges.at(-1) / edges[0]) : 0;
  const xaxis = axis(label, decades > 0.7 ? { ...ROUND_LOG, ...(decades > 3 ? { dtick: 1 } : {}) } : {});
  const yaxis = axis("Count", { rangemode: "tozero", exponentformat: "none", ...(Math.max(...counts) < 6 ? { dtick: 1 } : {}) });
  return Plotly.newPlot(element, [trace], layout({ xaxis, yaxis }), { ...CONFIG, displayModeBar: false });
}
