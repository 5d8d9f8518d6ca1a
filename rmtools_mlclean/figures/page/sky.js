// The overview of sources: on the sky, or by depth and S/N if they have no positions.

// Returns each row's place on the plot, the axes, and the plot's title.
function skyFrame() {
  if (isCube) {
    return { title: "The pixels, coloured by Faraday depth", place: ({ x, y }) => [x, y], xaxis: axis("x (pixel)"), yaxis: axis("y (pixel)", { scaleanchor: "x" }) };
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
    hasRa: true,
    place: ({ ra_deg: ra, dec_deg }) => [ra !== null && ra >= cut ? ra - 360 : ra, dec_deg],
    xaxis: axis("Right ascension (deg)", { autorange: "reversed", tickangle: 0 }),
    yaxis: axis("Declination (deg)", ras.length > 1 && gaps[widest] < 240 ? {} : { scaleanchor: "x", scaleratio: stretch }),
  };
}

// Plotly's own labels would be negative beyond the cut.
function labelRightAscension(element) {
  const [low, high] = [...element.layout.xaxis.range].sort((a, b) => a - b);
  const wanted = ((high - low) * 110) / element.clientWidth;
  const power = Math.floor(Math.log10(wanted));
  const step = [1, 2, 5, 10].map((times) => times * 10 ** power).find((each) => each >= wanted);
  const tickvals = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) tickvals.push(count * step);
  const ticktext = tickvals.map((ra) => String(Number((((ra % 360) + 360) % 360).toFixed(Math.max(-power, 0)))));
  if (String(ticktext) !== String(element.layout.xaxis.ticktext)) {
    return Plotly.relayout(element, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
  }
}

function skyTraces(frame, shown) {
  const scale = Math.max(Math.min(Math.sqrt(150 / (shown.length || 1)), 1), 0.45);
  const markers = (some, marker) => {
    const places = some.map((row) => frame.place(row.values));
    return {
      type: "scatter", mode: "markers", x: places.map((each) => each[0]), y: places.map((each) => each[1]),
      customdata: some.map((row) => row.index), marker, hoverinfo: "text",
      text: some.map((row) => literal(row.title) + (row.shown[DEPTH] ? `<br>${row.shown[DEPTH]} rad m⁻², S/N ${row.shown.snr}` : "")),
    };
  };
  const found = shown.filter((row) => row.values[DEPTH] !== null).sort((a, b) => a.values.snr - b.values.snr);
  return [
    markers(shown.filter((row) => row.values[DEPTH] === null), { size: 4 * scale + 1, color: COLOURS.grey, symbol: "x-thin", line: { width: 1, color: COLOURS.grey } }),
    markers(found, {
      coloraxis: "coloraxis", color: found.map((row) => row.values[DEPTH]), opacity: 1, line: { width: 0.6 * scale, color: "#444" },
      size: found.map((row) => scale * (3 + 4.5 * Math.min(Math.max(Math.log10(row.values.snr), 0.7), 3))),
    }),
  ];
}

// This and `cubeMap` give the same three methods.
function skyPlot(element) {
  const frame = skyFrame();
  const [cmin, cmax] = run.depthRange;
  const plotLayout = layout({
    xaxis: frame.xaxis, yaxis: frame.yaxis, uirevision: "kept", margin: { l: 40, r: 14, t: 28, b: 40 },
    coloraxis: { colorscale: DIVERGING, cmin, cmax, colorbar: colourBar("rad m⁻²") },
  });
  byId("sky-title").textContent = frame.title;
  return {
    async draw(shown) {
      await Plotly.react(element, skyTraces(frame, shown), element.layout ?? plotLayout, ZOOM_BUTTONS);
      if (frame.hasRa) await labelRightAscension(element);
    },
    mark(row) {
      const [x, y] = row ? frame.place(row.values) : [];
      return pointAt(element, [x, frame.yaxis.type === "log" ? Math.log10(y) : y]);
    },
    listen(choose) {
      element.on("plotly_click", ({ points: [point] }) => choose(rows[point.customdata]));
      if (frame.hasRa) element.on("plotly_relayout", () => labelRightAscension(element));
    },
  };
}
