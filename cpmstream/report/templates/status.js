"use strict";
// Fetches the page again and swaps its live parts, so that what is being typed stays.

const EVERY = 2000;

async function refresh() {
  const answer = await fetch(location.href, { signal: AbortSignal.timeout(10_000) });
  if (!answer.ok) throw new Error(answer.statusText);
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    const newer = fresh.getElementById(part.id);
    const selected = !getSelection().isCollapsed && getSelection().containsNode(part, true);
    if (!selected && !part.isEqualNode(newer)) part.replaceChildren(...newer.childNodes);
  }
}

async function keepFresh() {
  if (!document.hidden) {
    const answers = await refresh().then(() => true, () => false);
    document.getElementById("stale").hidden = answers;
    document.getElementById("state").hidden = !answers;
  }
  setTimeout(keepFresh, EVERY);
}

setTimeout(keepFresh, EVERY);
