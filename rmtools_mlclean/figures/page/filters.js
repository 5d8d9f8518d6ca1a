// Which sources or pixels the boxes above the table let through.

const namedBoxes = () => [...byId("filters").elements].filter((box) => box.name);
const filterBoxes = () => namedBoxes().filter((box) => box.name !== "map");
const boxText = (box) => (box.type === "checkbox" ? (box.checked ? "yes" : "") : box.value);
const hasFilters = () => filterBoxes().some(boxText);
const chosenFlag = () => run.flags.find((flag) => flag.name === byId("flag").value);

function setBox(box, text) {
  if (box.type === "checkbox") box.checked = text !== "";
  else box.value = text;
  if (box.selectedIndex < 0) box.value = ""; // it has no such option
}

function startFilters() {
  const raised = run.flags.filter((flag) => flag.count).map(({ name }) => [name, name]);
  byId("flag").append(...[["With or without", ""], ["Only flagged", "any"], ["Only unflagged", "none"], ...raised].map((each) => new Option(...each)));
  byId("search").placeholder = isCube ? "x y, or a shape" : "name or shape";
  if (!run.hasGoodRM) byId("good").parentElement.remove();
}

// Two whole numbers name a pixel, however they are parted.
function pixelIn(text) {
  const match = isCube && text.match(/^\s*\(?\s*(\d{1,9})\s*[\s,]\s*(\d{1,9})\s*\)?\s*$/);
  return match ? [Number(match[1]), Number(match[2])] : null;
}

function passingRows() {
  const [words, flag] = [byId("search").value.toLowerCase().trim(), byId("flag").value];
  const bits = flag === "any" || flag === "none" ? -1 : chosenFlag()?.bit ?? 0;
  const [snr, low, high] = ["snr-min", "depth-min", "depth-max"].map((id) => byId(id).valueAsNumber);
  const [onlyComplex, onlyGood] = ["complex", "good"].map((id) => byId(id)?.checked);
  const isWithin = (value, least, most = NaN) => (Number.isNaN(least) && Number.isNaN(most)) || (value !== null && !(value < least) && !(value > most));
  const pixel = pixelIn(words);
  const isNamed = ({ title, cells }) => [title, ...cells.map((each) => each.at(-1))].some((text) => text.toLowerCase().includes(words));
  const candidates = pixel ? [pixelRow(...pixel)] : [...rows, ...(bits && flag !== "none" ? unlistedPixels(bits) : [])].filter(isNamed);
  return candidates.filter(({ values }) =>
    (flag === "" || ((values.flags & bits) === 0) === (flag === "none")) && (!onlyComplex || values.complex) && (!onlyGood || values.goodRM) &&
    isWithin(values.snr, snr) && isWithin(values[DEPTH], low, high));
}
