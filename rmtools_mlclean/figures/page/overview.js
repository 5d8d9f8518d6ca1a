// What describes the whole run: its totals, flags, distributions and options.

function showRun() {
  byId("title").textContent = run.title;
  byId("subtitle").textContent = run.subtitle;
  byId("totals").append(...run.totals.map(([count, noun]) =>
    make("div", {}, make("dt", {}, count.toLocaleString("en")), make("dd", {}, noun + (count === 1 ? "" : "s")))));
  Object.assign(byId("remarks"), { textContent: run.remarks.join(" "), hidden: run.remarks.length === 0 });
  if (run.maps) byId("maps").querySelector("img").src = run.maps;
  byId("maps").hidden = !run.maps;
  byId("record").hidden = run.record.length === 0;
  byId("record").querySelector("tbody").append(...run.record.map((pair) => make("tr", {}, ...pair.map((text) => make("td", { className: "text" }, text)))));
}

function showFlags(listThoseWith) {
  const raised = run.flags.filter((flag) => flag.count).sort((a, b) => b.count - a.count);
  const button = (flag) => make("button", { className: "flag", title: "List those that carry it", onclick: () => listThoseWith(flag) }, flag.name);
  byId("flags").append(...raised.map((flag) => explained(flag, button(flag), make("span", { className: "count" }, counted(flag.count, run.noun)))));
  if (raised.length === 0) byId("flags").textContent = `No ${run.noun} is flagged.`;
  byId("unused-flags").append(...run.flags.filter((flag) => !flag.count).map((flag) => explained(flag, badge(flag))));
}

function drawHistogram(element, { title, edges, counts, outside, log }) {
  const x = edges.flatMap((edge) => [edge, edge]);
  const y = [0, ...counts.flatMap((count) => [count, count]), 0];
  const trace = { ...line("", x, y, COLOURS.blue, { width: 1.2 }), fill: "tozeroy", fillcolor: "rgba(0,114,178,0.25)", hovertemplate: "%{y}<extra></extra>" };
  const label = literal(title) + (outside ? `<br>${outside.toLocaleString("en")} off the scale` : "");
  const decades = log ? Math.log10(edges.at(-1) / edges[0]) : 0;
  const xaxis = axis(label, decades > 0.7 ? { ...ROUND_LOG, ...(decades > 2.2 ? { dtick: 1 } : {}) } : {});
  const yaxis = axis("Count", { rangemode: "tozero", exponentformat: "none", ...(Math.max(...counts) < 6 ? { dtick: 1 } : {}) });
  return Plotly.newPlot(element, [trace], layout({ xaxis, yaxis }), NO_BUTTONS);
}

function showHistograms() {
  const histograms = run.histograms.filter((each) => each.counts.length);
  const holders = histograms.map(() => byId("histograms").appendChild(make("div")));
  byId("distributions").hidden = histograms.length === 0;
  return Promise.all(histograms.map((each, place) => drawHistogram(holders[place], each)));
}
