// Reading what Python stored: the run, its rows, their curves and the maps.

const DEPTH = "phiPeakPIfit_rm2";
const BLANK = 65535;
const run = JSON.parse(byId("run-data").textContent);
const isCube = run.noun === "pixel";
const rows = [];
const rowsByChoice = new Map();
const flagsIn = (bits) => run.flags.filter((flag) => bits & flag.bit);
const flagsOf = (row) => flagsIn(row.values.flags);

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return bytes;
}

const inflated = (base64) => new Response(new Response(bytesOf(base64)).body.pipeThrough(new DecompressionStream("deflate")));

async function loadRows() {
  const lines = (await inflated(byId("row-data").textContent).text()).split("\n").slice(0, -1);
  for (const line of lines) {
    const row = { ...JSON.parse(line), index: rows.length };
    rows.push(row);
    rowsByChoice.set(row.choice.join("="), row);
  }
}

function unpack([low, step, base64]) {
  return Array.from(new Uint16Array(bytesOf(base64).buffer), (count) => (count === BLANK ? null : low + step * count));
}

// Returns a map with its `values`. Its words are stored as all the first bytes, then the second...
async function loadLayer(name) {
  const layer = run.layers.find((each) => each.name === name);
  if (layer && !layer.values) {
    const bytes = new Uint8Array(await inflated(layer.words).arrayBuffer());
    const count = bytes.length / 4;
    const words = new Uint32Array(count).map((_, at) => bytes[at] | (bytes[count + at] << 8) | (bytes[2 * count + at] << 16) | (bytes[3 * count + at] << 24));
    layer.values = layer.scale === "bits" ? words : new Float32Array(words.buffer);
  }
  return layer;
}

const isThinned = (layer) => Math.max(...layer.steps) > 1;
const valueAt = ({ values, width, steps }, x, y) => values[Math.floor(y / steps[1]) * width + Math.floor(x / steps[0])];
