// The overview of a cube: any of its maps, in which each pixel can be chosen.

const MOST_MARKERS = 2000;
const MOST_UNLISTED = 5000;
const known = {}; // the maps of flags and of counts, which describe the pixels that have no row

async function loadPixelMaps() {
  [known.flags, known.counts] = await Promise.all([loadLayer("flags"), loadLayer("nComp")]);
}

// Returns the row of a pixel, or one that says as much as the page knows of it.
function pixelRow(x, y) {
  const choice = ["pixel", `${x},${y}`];
  if (rowsByChoice.has(choice.join("="))) return rowsByChoice.get(choice.join("="));
  const [height, width] = run.imageShape ?? [Infinity, Infinity];
  if (x >= width || y >= height) return { ...absentRow(choice), remark: "It is off the image." };
  const isEmpty = rows.length === run.nEntries || (known.counts && valueAt(known.counts, x, y) === 0);
  const flags = known.flags && !isThinned(known.flags) ? valueAt(known.flags, x, y) : 0;
  return { ...absentRow(choice, { x, y, flags }), ...(isEmpty ? { remark: "It has no component. The command below draws its spectra." } : {}) };
}

// Returns rows for the unlisted pixels that carry some flags, such as those that were masked.
function unlistedPixels(bits) {
  const found = [];
  if (!known.flags || isThinned(known.flags)) return found;
  const { values, width } = known.flags;
  for (let at = 0; at < values.length && found.length < MOST_UNLISTED; at++) {
    const row = values[at] & bits ? pixelRow(at % width, Math.floor(at / width)) : null;
    if (row?.isAbsent) found.push(row);
  }
  return found;
}

// A map of flags counts them, or shows the one that the filter names.
function layerTrace(layer, flag) {
  const { width, steps, scale } = layer;
  const isOneFlag = scale === "bits" && flag !== undefined;
  const counts = new Map();
  const countOf = (bits) => counts.get(bits) ?? counts.set(bits, flagsIn(isOneFlag ? bits & flag.bit : bits).length).get(bits);
  const flat = scale === "bits" ? layer.values.map(countOf) : layer.values;
  const [zmin, zmax] = isOneFlag ? [0, 1] : layer.limits;
  const ticks = ["bits", "count"].includes(scale) ? { dtick: Math.ceil(zmax / 8) } : scale === "angle" ? { dtick: 45 } : {};
  return {
    type: "heatmap", z: Array.from({ length: flat.length / width }, (_, y) => flat.subarray(y * width, (y + 1) * width)),
    x0: (steps[0] - 1) / 2, dx: steps[0], y0: (steps[1] - 1) / 2, dy: steps[1], zmin, zmax,
    colorscale: { diverging: DIVERGING, angle: evenly(run.angleColours) }[scale] ?? "Viridis",
    colorbar: { ...colourBar(literal(layer.unit)), ...ticks },
  };
}

function describePixel(layer, x, y) {
  const value = valueAt(layer, x, y);
  const number = Number.isNaN(value) ? "blank" : `${signed(String(Number(value.toPrecision(4))))} ${layer.unit}`;
  const text = layer.scale === "bits" ? flagsIn(value).map((flag) => flag.name).join(", ") || "no flag" : number;
  const reach = isThinned(layer) ? `, somewhere in a block of ${layer.steps.join(" × ")} pixels` : "";
  return `(${x}, ${y}): ${text.trim()}${reach}`;
}

// Plotly reports the cell that it last hovered on, which may lag, or stand for several pixels.
function pixelUnder(element, { target, clientX, clientY }) {
  if (!target.classList?.contains("nsewdrag")) return null;
  const box = target.getBoundingClientRect();
  const along = ([low, high], share) => Math.floor(low + share * (high - low) + 0.5);
  const x = along(element.layout.xaxis.range, (clientX - box.left) / box.width);
  const y = along(element.layout.yaxis.range, (box.bottom - clientY) / box.height);
  return x >= 0 && y >= 0 && x < run.imageShape[1] && y < run.imageShape[0] ? [x, y] : null;
}

function cubeMap(element) {
  const isStrip = Math.max(...run.imageShape) > 8 * Math.min(...run.imageShape);
  const side = (name, size) => axis(`${name} (pixel)`, { range: [-0.5, size - 0.5], constrain: "domain", ...(size < 10 ? { dtick: 1 } : {}) });
  const plotLayout = layout({
    xaxis: side("x", run.imageShape[1]), yaxis: { ...side("y", run.imageShape[0]), scaleanchor: isStrip ? false : "x" },
    uirevision: "kept", plot_bgcolor: "#cccccc", hovermode: false, margin: { l: 40, r: 14, t: 28, b: 40 },
  });
  const usual = run.layers.find((each) => each.name === DEPTH) ?? run.layers[0];
  let layer;
  byId("map").append(...run.layers.map((each) => new Option(each.title, each === usual ? "" : each.name, each === usual, each === usual)));
  byId("map").hidden = byId("readout").hidden = false;
  byId("readout").textContent = "Click a pixel to see its fit, or drag to zoom.";
  return {
    // Dots mark the pixels that pass the filters, if there are any filters.
    async draw(shown) {
      layer = await loadLayer(byId("map").value || usual.name);
      byId("sky-title").textContent = layer.scale === "bits" && chosenFlag() ? `Where ${chosenFlag().name} is raised` : layer.title;
      const marked = hasFilters() ? shown.slice(0, MOST_MARKERS).map((row) => row.values) : [];
      const dots = {
        type: "scatter", mode: "markers", x: marked.map(({ x }) => x), y: marked.map(({ y }) => y),
        marker: { size: 3.5, color: "#fff", line: { width: 0.8, color: COLOURS.ink } }, visible: layer.scale !== "bits",
      };
      await Plotly.react(element, [layerTrace(layer, chosenFlag()), dots], element.layout ?? plotLayout, ZOOM_BUTTONS);
    },
    mark: (row) => pointAt(element, [row?.values.x, row?.values.y]),
    listen(choose) {
      let pressed = null;
      const report = (event) => {
        const pixel = pixelUnder(element, event);
        if (pixel) byId("readout").textContent = describePixel(layer, ...pixel);
        return pixel;
      };
      element.addEventListener("pointermove", report);
      element.addEventListener("pointerdown", (event) => (pressed = { pixel: report(event), x: event.clientX, y: event.clientY }), true);
      // A press that moves is a zoom. Plotly may cover the page meanwhile, so the window listens.
      addEventListener("pointerup", ({ button, clientX, clientY }) => {
        if (pressed?.pixel && button === 0 && Math.hypot(clientX - pressed.x, clientY - pressed.y) < 6) choose(pixelRow(...pressed.pixel));
        pressed = null;
      }, true);
    },
  };
}
