// What the plots share.

const COLOURS = { blue: "#0072B2", orange: "#E69F00", red: "#D55E00", green: "#009E73", grey: "#999999", ink: "#1c2430" };
const evenly = (colours) => colours.map((colour, place) => [place / (colours.length - 1), colour]);
const DIVERGING = evenly(["#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7", "#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f"]);
const DEPTH_LABEL = "Faraday depth (rad m⁻²)";
const ROUND_LOG = { type: "log", dtick: "D2", minorloglabels: "complete", exponentformat: "none" };
const NO_BUTTONS = { responsive: true, displayModeBar: false, showTips: false, doubleClick: "reset", doubleClickDelay: 500 };
const ZOOM_BUTTONS = {
  ...NO_BUTTONS, displayModeBar: true, displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

// Plotly reads a little HTML in its labels.
const literal = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const withUnit = (name, unit, gap = " ") => (unit ? `${name}${gap}(${literal(unit)})` : name);
const line = (name, x, y, color, style = {}) => ({ type: "scatter", mode: "lines", name, x, y, line: { color, width: 1.6, ...style } });
const colourBar = (text) => ({ title: { text, side: "top", font: { size: 11.5 } }, thickness: 12, outlinewidth: 0.5, ypad: 0, exponentformat: "power" });

function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 8, font: { size: 12.5 } }, showline: true, mirror: "ticks", ticks: "inside", linecolor: COLOURS.ink,
    showgrid: false, zeroline: false, automargin: true, exponentformat: "power", ticklabelstandoff: 3, ...more,
  };
}

function layout(more) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: COLOURS.ink };
  // A finger must be able to scroll the page past a plot.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  return { font, dragmode, margin: { l: 40, r: 14, t: 8, b: 40 }, showlegend: false, hovermode: "closest", ...more };
}

// The arrow on the sky or the map that points at the chosen source or pixel.
function pointAt(element, [x, y]) {
  const arrows = [["#fff", 5.5, 0.65, 2], [COLOURS.ink, 2.5, 1, 5]].map(([arrowcolor, arrowwidth, arrowsize, standoff]) =>
    ({ x, y, ax: 24, ay: -24, text: "", arrowhead: 2, arrowcolor, arrowwidth, arrowsize, standoff }));
  return Plotly.relayout(element, { annotations: Number.isFinite(x) && Number.isFinite(y) ? arrows : [] });
}
