// The list of series, and the dialog that shows one of them. Users' text is only ever textContent.

const byId = (id) => document.getElementById(id);
const allSeries = JSON.parse(byId("charts").textContent);
const severalMonitors = byId("monitor").options.length > 2;
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const UNACCENTED = { ø: "o", ł: "l", đ: "d", ħ: "h", ı: "i", ß: "ss", ς: "σ" };
const folded = (text) => text.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036føłđħıßς]/g, (each) => UNACCENTED[each] ?? "");
const joined = (...parts) => parts.filter(Boolean).join(" · ");

function element(parent, name, className = "", textContent = "") {
  return parent.appendChild(Object.assign(document.createElement(name), { className, textContent }));
}

function draw(holder, series, range) {
  if (series.points) return drawChart(holder, series, range);
  holder.replaceChildren();
  element(holder, "span", "soft", "Too few usable observations to plot.");
}

// Cards are drawn when they scroll near, so that thousands of them open at once.

const seriesOfPlot = new Map();
const resized = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.clientWidth) draw(target, seriesOfPlot.get(target));
});
const nearby = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (isIntersecting) resized.observe(target);
    else resized.unobserve(target), target.replaceChildren();
  }
}, { rootMargin: "1200px" });

for (const series of allSeries) {
  series.card = element(byId("cards"), "button", "card");
  series.card.onclick = () => openDetail(series);
  const title = element(series.card, "span");
  element(title, "b", "", series.key || "(empty key)").title = series.key;
  element(title, "span", "soft", joined(severalMonitors && series.monitor, series.unit));
  const silences = series.events.filter(({ type }) => type === "silence").length;
  if (silences) element(title, "span", "badge silence", counted(silences, "silence"));
  if (series.changes) element(title, "span", "badge", counted(series.changes, "change"));
  const plot = element(series.card, "span", "plot");
  seriesOfPlot.set(plot, series);
  nearby.observe(plot);
}

const collator = new Intl.Collator("en", { numeric: true });
const ORDERS = {
  changes: (a, b) => b.changes - a.changes || b.events.length - a.events.length,
  size: (a, b) => b.size - a.size,
  key: () => 0,
};
let listed = [];

function list() {
  const [search, monitor, show, order] = ["search", "monitor", "show", "order"].map((id) => byId(id).value);
  listed = allSeries
    .filter((series) => folded(series.key).includes(folded(search.trim())))
    .filter((series) => !monitor || series.monitor === monitor)
    .filter((series) => show === "all" || (show === "eventful") === series.events.length > 0)
    .sort((a, b) => ORDERS[order](a, b) || collator.compare(a.key, b.key));
  byId("cards").replaceChildren(...listed.map((series) => series.card));
  byId("cards").classList.toggle("few", listed.length <= 2);
  const of = listed.length < allSeries.length ? ` of ${allSeries.length.toLocaleString("en")}` : "";
  byId("count").textContent = `${listed.length.toLocaleString("en")}${of} series`;
}
document.querySelector(".tools").oninput = list;
list();

// The dialog

let opened, chart, dragStart;

function openDetail(series) {
  opened = series;
  byId("detail-key").textContent = series.key;
  const length = counted(series.observations, "observation");
  const axis = series.timed ? "" : "in arrival order";
  byId("detail-facts").textContent = joined(series.monitor, length, series.unit, axis);
  byId("detail-more").hidden = series.whole;
  byId("detail-events").hidden = !series.events.length;
  const body = byId("detail-events").tBodies[0];
  body.replaceChildren();
  for (const event of series.events) {
    const row = element(body, "tr");
    const change = event.type === "change";
    element(row, "td", "", event.at ? formatTime(event.at) : `observation ${event.index}`);
    const what = change ? `${event.aspect} ${event.direction}` : event.type;
    element(element(row, "td"), "span", `badge ${tone(event)}`, what);
    element(row, "td", "wraps", event.summary);
    element(row, "td", "number", change ? counted(event.delay + 1, "observation") : "");
    row.onpointerenter = () => event.x !== null && chart?.highlight(event.x, event.x);
  }
  if (!byId("detail").open) {
    byId("detail").showModal();
    byId("close").focus(); // Inside a notebook's frame, autofocus is refused.
  }
  zoom();
}

function zoom(range) {
  chart = draw(byId("detail-chart"), opened, range);
  byId("readout").textContent = "";
}

function turn(step) {
  openDetail(listed.at((listed.indexOf(opened) + step) % listed.length));
}

function readout(point) {
  const step = (opened.box[3] - opened.box[2] || Math.abs(point.line) || 1) / 1000;
  const value = (part) => formatNumber(point[part], step, numberStyle(opened));
  // Places are kept to 16 bits, so in a series of a day or more the seconds would be noise.
  const [unit, length] = opened.box[1] - opened.box[0] < DAY ? [SECOND, 19] : [MINUTE, 16];
  const time = formatTime(Math.round(point.x / unit) * unit).slice(0, length);
  const place = opened.timed ? time : `observation ${Math.round(point.x)}`;
  return joined(place, value("line"), point.low < point.high && `from ${value("low")} to ${value("high")}`);
}

const detailChart = byId("detail-chart");
const placeOf = (pointer) => chart.placeAt(pointer.clientX - detailChart.getBoundingClientRect().left);

detailChart.onpointerdown = (pointer) => {
  dragStart = chart && placeOf(pointer);
  detailChart.setPointerCapture(pointer.pointerId);
};
detailChart.onpointermove = (pointer) => {
  if (!chart) return;
  const x = placeOf(pointer);
  const nearest = chart.nearest(x);
  byId("readout").textContent = readout(nearest);
  chart.highlight(dragStart ?? nearest.x, dragStart === undefined ? nearest.x : x);
};
detailChart.onpointerup = (pointer) => {
  if (dragStart === undefined) return;
  const [from, to] = [dragStart, placeOf(pointer)].sort((a, b) => a - b);
  dragStart = undefined;
  zoom(chart.points.filter(({ x }) => x >= from && x <= to).length > 3 ? [from, to] : undefined);
};
detailChart.onpointercancel = () => (dragStart = undefined);
byId("previous").onclick = () => turn(-1);
byId("next").onclick = () => turn(1);
byId("close").onclick = () => byId("detail").close();
byId("detail").onkeydown = ({ key }) => ["ArrowLeft", "ArrowRight"].includes(key) && turn(key === "ArrowLeft" ? -1 : 1);
window.onresize = () => byId("detail").open && zoom();
