// Draws one series as SVG: its values, what was expected, the level of each segment, changes and silences.

const MARKERS = {
  up: "m0 -9l5 9h-10z",
  down: "l5 -9h-10z",
  spread: "l5 -5l-5 -5l-5 5z",
  unusual: "m-4 -8h8v8h-8z",
};

function shape(parent, name, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return parent.appendChild(node);
}

/** As much of a text as fits from one place towards another. Its tooltip has it all. */
function caption(mark, text, from, to, y) {
  const room = Math.floor((Math.abs(to - from) - 4) / 6.2), back = to < from;
  shape(mark, "title", {}).textContent = text;
  if (room < 5) return;
  const label = shape(mark, "text", { x: from + (back ? -4 : 4), y, "text-anchor": back ? "end" : "start" });
  label.textContent = text.length > room ? `${text.slice(0, room - 1)}…` : text;
}

/** The class that colours an event. */
function tone(event) {
  if (event.type !== "change") return event.type;
  return ["spread", "unusual"].includes(event.aspect) ? event.aspect : event.direction === "down" ? "down" : "up";
}

/** The page holds each column as 16-bit steps between the edges of the series' box. */
function unpack(series, columns = series.points) {
  const [left, right, bottom, top] = series.box;
  const [x, line, low = line, high = line] = columns.map((text, column) => {
    const [from, to] = column ? [bottom, top] : [left, right];
    const bytes = new DataView(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
    const at = (_, index) => from + (bytes.getUint16(2 * index, true) / 65535) * (to - from);
    return Array.from({ length: bytes.byteLength / 2 }, at);
  });
  return x.map((_, i) => ({ x: x[i], line: line[i], low: low[i], high: high[i] }));
}

/** The part of a piece between two places, with a point of its own where it is cut. */
function clip(piece, left, right) {
  const kept = [];
  piece.forEach(([x, y], i) => {
    const [lastX, lastY] = piece[i - 1] ?? [x, y];
    const cut = (at) => lastX < at && at < x && kept.push([at, lastY + ((at - lastX) / (x - lastX)) * (y - lastY)]);
    cut(left), cut(right);
    if (x >= left && x <= right) kept.push([x, y]);
  });
  return kept.map(([x, y]) => ({ x, line: y, low: y, high: y }));
}

/** Runs of points with no long gap, in which neighbours less than `reach` apart are merged. */
function runsOf(points, reach, breaks) {
  const gaps = points.slice(1).map((point, i) => point.x - points[i].x).sort((a, b) => a - b);
  const longest = breaks ? Math.max(8 * gaps[Math.floor(gaps.length * 0.9)], 4 * reach) : Infinity;
  const runs = [];
  let last;
  for (const point of points) {
    if (last && point.x - last.x < reach) {
      last.line += (point.line - last.line) / ++last.count;
      last.low = Math.min(last.low, point.low);
      last.high = Math.max(last.high, point.high);
      continue;
    }
    if (!last || point.x - last.x > longest) runs.push([]);
    runs.at(-1).push((last = { ...point, count: 1 }));
  }
  return runs;
}

/** What was expected of a series, in runs. A plot has them as pieces, and a recording as columns. */
function expectedRuns(series, left, right, reach) {
  const shown = (points) => points.filter(({ x }) => x >= left && x <= right);
  if (!series.expected) return [];
  if (!series.pieces) return runsOf(shown(unpack(series, series.expected)), reach, true);
  const runs = series.expected.map((piece) => shown(piece.map(([x, line, low, high]) => ({ x, line, low, high }))));
  return runs.filter((run) => run.length);
}

function valueRange(series, points, levels) {
  if (!points.length) return [0, 1];
  const low = Math.min(...points.map((point) => point.low), ...levels);
  const high = Math.max(...points.map((point) => point.high), ...levels);
  if (series.kind !== "metric") return [0, 1.06 * high || 1];
  const margin = 0.06 * (high - low) || Math.abs(high) / 10 || 1;
  return [low - margin, high + margin];
}

const numberStyle = (series) => (series.kind === "events" ? "percent" : "decimal");

/** Fill `holder` with the part of a series between two places. Returns its points and scales. */
function drawChart(holder, series, [left, right] = series.box) {
  const { clientWidth: width, clientHeight: height } = holder;
  const pieces = series.pieces?.map((piece) => clip(piece, left, right)).filter((piece) => piece.length);
  const points = pieces?.flat() ?? unpack(series).filter(({ x }) => x >= left - 1e-3 && x <= right + 1e-3);
  if (left === right) [left, right] = [left - 1, right + 1];
  const levels = series.levels.filter(([from, to]) => to >= left && from <= right);
  const expected = expectedRuns(series, left, right, (2 * (right - left)) / width);
  const [bottom, top] = valueRange(series, [...points, ...expected.flat()], pieces ? levels.map((level) => level[2]) : []);
  const rows = points.length ? numberTicks(bottom, top, height / 30, numberStyle(series)) : [];
  // Charts that share an axis have the same margin, so that their times line up.
  const start = series.aligned ? 58 : 12 + 6.2 * Math.max(3, ...rows.map(({ label }) => label.length));
  const end = width - 6, ceiling = 13, floor = height - 20;
  const within = (x) => Math.min(Math.max(x, left), right);
  const px = (x) => +(start + ((within(x) - left) / (right - left)) * (end - start)).toFixed(1);
  const py = (y) => +(floor - ((y - bottom) / (top - bottom)) * (floor - ceiling)).toFixed(1);

  holder.replaceChildren();
  const svg = shape(holder, "svg", { class: "chart", width, height, "aria-hidden": true });
  const upright = (name) => shape(svg, "rect", { class: name, y: ceiling, height: floor - ceiling });
  const stretch = (rect, from, to) => {
    rect.setAttribute("x", px(Math.min(from, to)));
    rect.setAttribute("width", Math.max(Math.abs(px(to) - px(from)), 1.5));
  };

  for (const { at, label } of rows) {
    shape(svg, "line", { class: "grid", x1: start, x2: end, y1: py(at), y2: py(at) });
    shape(svg, "text", { x: start - 7, y: py(at) + 4, "text-anchor": "end" }).textContent = label;
  }
  const most = (end - start) / 70;
  const columns = series.timed ? timeTicks(left, right, most) : numberTicks(left, right, most, "decimal", 1);
  for (const { at, label } of columns.filter((tick) => px(tick.at) + 3 * tick.label.length < width)) {
    shape(svg, "text", { x: px(at), y: height - 4, "text-anchor": "middle" }).textContent = label;
  }

  const path = (run, part) => run.map((point) => `${px(point.x)} ${py(point[part])}`);
  for (const run of expected) shape(svg, "path", { class: "peers", d: `M${path(run, "high")} ${path(run, "low").reverse()}z` });
  for (const run of pieces ?? runsOf(points, (2 * (right - left)) / (end - start), series.kind !== "arrivals")) {
    shape(svg, "path", { class: "band", d: `M${path(run, "high")} ${path(run, "low").reverse()}z` });
    shape(svg, "path", { class: "line", d: `M${path(run, "line")}h0.5` });
  }
  for (const run of expected) shape(svg, "path", { class: "expected", d: `M${path(run, "line")}` });
  pieces?.slice(1).forEach(([next], i) => {
    const last = pieces[i].at(-1);
    shape(svg, "line", { class: "unknown", x1: px(last.x), y1: py(last.line), x2: px(next.x), y2: py(next.line) });
  });
  for (const [from, to, level] of levels) {
    if (level < bottom || level > top) continue;
    shape(svg, "line", { class: "level", x1: px(from), x2: px(to), y1: py(level), y2: py(level) });
  }
  series.events.forEach((event, index) => {
    if (event.x === null || event.x > right) return;
    if (event.type === "silence") {
      const until = series.events.slice(index).find(({ type }) => type === "resumed")?.x ?? right;
      if (until < left) return;
      stretch(upright("silence"), event.x, until);
      const label = { x: (px(event.x) + px(until)) / 2, y: (ceiling + floor) / 2, dy: "0.32em", "text-anchor": "middle" };
      if (px(until) - px(event.x) > 80) shape(svg, "text", label).textContent = "no records";
    } else if (event.type === "mute" && event.until >= left) {
      const mark = shape(svg, "g", { class: "mute" });
      stretch(mark.appendChild(upright("")), event.x, event.until);
      caption(mark, `muted: ${event.text}`, px(event.x), px(event.until), floor - 4);
    } else if (["note", "breach", "cleared"].includes(event.type) && event.x >= left) {
      const mark = shape(svg, "g", { class: event.type }), x = px(event.x), flips = x > (start + end) / 2;
      shape(mark, "line", { x1: x, x2: x, y1: ceiling - 3, y2: floor });
      caption(mark, event.text ?? event.type, x, flips ? start : end, event.type === "note" ? ceiling - 3 : ceiling + 9);
    } else if (event.type === "recovered" && event.x >= left) {
      const mark = shape(svg, "g", { class: "recovered good" });
      shape(mark, "line", { x1: px(event.x), x2: px(event.x), y1: ceiling - 3, y2: floor });
      shape(mark, "text", { x: px(event.x) - 4, y: ceiling - 3, "text-anchor": "end" }).textContent = "back";
    } else if (event.type === "change" && (event.found ?? event.x) >= left) {
      const mark = shape(svg, "g", { class: `change ${tone(event)}` });
      if (event.found <= right) {
        shape(mark, "line", { class: "found", x1: px(event.found), x2: px(event.found), y1: ceiling - 3, y2: floor });
        shape(mark, "circle", { cx: px(event.found), cy: ceiling - 6, r: 3 });
      }
      if (event.x < left) return;
      shape(mark, "line", { x1: px(event.x), x2: px(event.x), y1: ceiling - 3, y2: floor });
      shape(mark, "path", { d: `M${px(event.x)} ${ceiling - 2}${MARKERS[tone(event)]}` });
    }
  });

  const cursor = upright("cursor");
  return {
    points,
    nearest: (x) => points.reduce((a, b) => (Math.abs(b.x - x) < Math.abs(a.x - x) ? b : a)),
    step: (top - bottom) / 1000,
    placeAt: (pixel) => within(left + ((pixel - start) / (end - start)) * (right - left)),
    highlight: (from, to) => (from === null ? cursor.removeAttribute("width") : stretch(cursor, from, to)),
  };
}
