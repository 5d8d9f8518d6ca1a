// The page's address, which keeps the choice, the filters, the map and the table's order.

function addressOf({ chosen, order }) {
  const pairs = [chosen?.choice ?? [], ...namedBoxes().map((box) => [box.name, boxText(box)]), ["sort", order === USUAL_ORDER ? "" : order]];
  return `#${pairs.filter(([, value]) => value).map(([key, value]) => `${key}=${encodeURIComponent(value).replaceAll("%2C", ",")}`).join("&")}`;
}

// With `isNewStep`, Back returns to the present view.
function writeAddress(state, isNewStep) {
  const address = addressOf(state);
  if (address === (location.hash || "#")) return;
  try {
    history[isNewStep ? "pushState" : "replaceState"](null, "", address);
  } catch (error) {
    if (error.name !== "SecurityError") throw error; // a notebook's frame may have no history
  }
}

// Fills the boxes, and returns the order and any choice.
function readAddress() {
  // Names such as J0013+4051 are typed with their plus sign, which would be read as a blank.
  const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  for (const box of namedBoxes()) setBox(box, given.get(box.name) ?? "");
  const [pixel, source, row] = [pixelIn(given.get("pixel") ?? ""), given.get("source"), given.get("row")];
  const choice = isCube ? null : source ? ["source", source] : /^\d+$/.test(row) ? ["row", row] : null;
  const chosen = pixel ? pixelRow(...pixel) : choice && (rowsByChoice.get(choice.join("=")) ?? absentRow(choice));
  return { chosen, order: given.get("sort") ?? USUAL_ORDER };
}
