// The chart of a stream's page, and the choice of its stretch of time.

import { download, get } from "./api.js";
import { Chart } from "./chart.js";
import { byId, html, setText } from "./dom.js";
import { refresh } from "./route.js";

const RANGES = { "10 min": 600, "1 h": 3600, "6 h": 21600, "1 d": 86400, "7 d": 604800, "30 d": 2592000, All: null };
const LEAST_TICKS = 300; // in the stretch that a page opens with
const RELOAD_S = { least: 2, most: 60 };

const chart = new Chart(innerWidth > 900 ? 340 : 260, ([from, to]) => choose({ from, to }));
let stretch = null; // `last` seconds, `from` and `to`, or neither for the whole journal
let shown = { key: null, span: null, dueMs: 0 };

const presets = Object.entries(RANGES).map(([label, last]) => [last, button(label, label, () => choose({ last }))]);
byId("ranges").append(
  ...presets.map(([, element]) => element),
  button("‹", "Earlier", () => move(-0.5, -0.5)),
  button("›", "Later", () => move(0.5, 0.5)),
  button("+", "Zoom in", () => move(0.25, -0.25)),
  button("−", "Zoom out", () => move(-0.5, 0.5)),
  button("CSV", "Save this stretch as CSV", save),
);
byId("chart").append(chart.element);

export async function showHistory(stream, live) {
  stretch ??= { last: Object.values(RANGES).find((last) => last >= LEAST_TICKS * live.tick_s) ?? null };
  for (const [last, element] of presets) element.setAttribute("aria-pressed", stretch.last === last);
  const key = JSON.stringify([stream, stretch, live.journal_version]);
  if (key === shown.key && performance.now() < shown.dueMs) return;
  if (stream !== shown.stream) chart.element.hidden = true;
  const request = (shown = { ...shown, key, stream, dueMs: Infinity });
  let pauseS = RELOAD_S.least;
  try {
    const history = await get("history", { stream, ...stretch });
    if (request !== shown) return;
    chart.element.hidden = false;
    chart.show(history);
    shown.span = history.span;
    pauseS = Math.min(Math.max(history.step_s, RELOAD_S.least), RELOAD_S.most);
    const sampled = "Part of this is a sample of the readings. Zoom in to see every one.";
    setText(byId("chart-remark"), history.sampled ? sampled : "");
  } catch (error) {
    if (request === shown) setText(byId("chart-remark"), `No chart: ${error.message}`);
  }
  request.dueMs = performance.now() + 1000 * pauseS;
}

async function save({ target }) {
  if (!shown.span) return;
  const [from, to] = stretch.last === null ? [] : shown.span;
  target.disabled = true;
  try {
    await download("export", { stream: shown.stream, from, to }, `${shown.stream.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv`);
  } catch (error) {
    setText(byId("chart-remark"), `Not saved: ${error.message}`);
  }
  target.disabled = false;
}

function choose(chosen) {
  stretch = chosen;
  refresh();
}

// Each end by its share of the width.
function move(start, end) {
  if (!shown.span) return;
  const [from, to] = shown.span;
  choose({ from: from + start * (to - from), to: to + end * (to - from) });
}

function button(text, label, act) {
  const element = html("button", { type: "button", "aria-label": label }, text);
  element.addEventListener("click", act);
  return element;
}
