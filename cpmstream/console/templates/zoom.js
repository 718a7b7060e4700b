// Dragging across a chart inside `data-zoom` opens that address for the time that was marked.
// A finger reads values by dragging, so it zooms with the buttons.

const SHORTEST_DRAG = 8;

document.addEventListener("drawn", ({ target: holder, detail: { chart, placeOf } }) => {
  const address = holder.closest("[data-zoom]")?.dataset.zoom;
  if (!address) return;
  const showValue = holder.onpointermove;
  let start;
  holder.onpointerdown = (pointer) => {
    if (pointer.pointerType !== "mouse" || pointer.button) return;
    start = pointer;
    holder.setPointerCapture(pointer.pointerId);
  };
  holder.onpointermove = (pointer) => {
    showValue(pointer);
    if (start) chart.highlight(placeOf(start), placeOf(pointer));
  };
  holder.onpointercancel = () => (start = undefined);
  holder.onpointerup = (pointer) => {
    const dragged = start && Math.abs(pointer.clientX - start.clientX) >= SHORTEST_DRAG;
    const places = dragged && [placeOf(start), placeOf(pointer)];
    start = undefined;
    if (!dragged) return;
    const from = Math.floor(Math.min(...places) / SECOND), to = Math.floor(Math.max(...places) / SECOND) + 1;
    const url = new URL(address, location);
    url.searchParams.set("range", `${to - from}s`);
    url.searchParams.set("until", formatTime(to * SECOND).replace(" ", "T"));
    location.assign(url);
  };
});
