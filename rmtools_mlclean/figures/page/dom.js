// Making elements. Text enters the page only through textContent.

const byId = (id) => document.getElementById(id);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const signed = (text) => text.replace("-", "−");

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function onPress(element, action) {
  element.tabIndex = 0;
  element.addEventListener("click", action);
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
  return element;
}

const heading = (name, unit, isText) => make("th", { className: isText ? "text" : "" }, make("span", {}, name), make("small", {}, unit));
const badge = (flag) => make("span", { className: "flag", title: flag.meaning }, flag.name);
const explained = (flag, ...labels) => make("p", { className: "explained" }, ...labels, `${flag.meaning} `, make("em", {}, flag.advice));

// A narrow table shares its width among the columns of numbers in these proportions.
const setShares = (table, shares) => table.style.setProperty("--numbers", shares.map((share) => `minmax(0, ${share}fr)`).join(" "));
