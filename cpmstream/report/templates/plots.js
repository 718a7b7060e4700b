// Draws each element with `data-plot` or `data-axis`, and again when its width changes.

const plots = new Map();

function drawAxis(holder) {
  const [left, right] = JSON.parse(holder.dataset.axis), width = holder.clientWidth;
  holder.replaceChildren();
  const svg = shape(holder, "svg", { class: "chart", width, height: 18 });
  for (const { at, label } of timeTicks(left, right, width / 70)) {
    const x = ((at - left) / (right - left)) * width;
    if (Math.min(x, width - x) > 3 * label.length) shape(svg, "text", { x, y: 13, "text-anchor": "middle" }).textContent = label;
  }
}

function drawPlot(holder) {
  if (holder.dataset.axis) return drawAxis(holder);
  const series = { ...JSON.parse(holder.dataset.plot), aligned: "aligned" in holder.dataset };
  const chart = drawChart(holder, series);
  const output = holder.appendChild(document.createElement("output"));
  const show = (x) => {
    const point = x !== null && chart.points.length && chart.nearest(x);
    const time = point && series.timed ? `${formatTime(point.x)} · ` : "";
    output.textContent = point ? time + formatNumber(point.line, chart.step, numberStyle(series)) : "";
    chart.highlight(point ? point.x : null, point.x);
  };
  const showAll = (x) => (series.aligned ? [...plots.values()].filter((each) => each?.aligned) : [{ show }]).forEach((each) => each.show(x));
  plots.set(holder, { show, aligned: series.aligned });
  const placeOf = ({ clientX }) => chart.placeAt(clientX - holder.getBoundingClientRect().left);
  holder.onpointermove = (pointer) => showAll(placeOf(pointer));
  holder.onpointerleave = () => showAll(null);
  holder.dispatchEvent(new CustomEvent("drawn", { bubbles: true, detail: { chart, placeOf } }));
}

const plotWidths = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.clientWidth) drawPlot(target);
});

function drawPlots() {
  for (const holder of plots.keys()) if (!holder.isConnected) plotWidths.unobserve(holder), plots.delete(holder);
  for (const holder of document.querySelectorAll("[data-plot], [data-axis]")) {
    if (!plots.has(holder)) plots.set(holder, null), plotWidths.observe(holder);
  }
}

drawPlots();
