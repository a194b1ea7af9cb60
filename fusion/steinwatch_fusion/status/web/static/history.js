// The chart of a stream's page, and the choice of its stretch of time.

import { button, mark, unmark } from "./actions.js";
import { download, get } from "./api.js";
import { Chart } from "./chart.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { moment, plain } from "./format.js";
import { refresh } from "./route.js";

const RANGES = { "10 min": 600, "1 h": 3600, "6 h": 21600, "1 d": 86400, "7 d": 604800, "30 d": 2592000, All: null };
const LEAST_TICKS = 300; // in the stretch that a page opens with
const RELOAD_S = { least: 2, most: 60 };

const chart = new Chart(innerWidth > 900 ? 340 : 260, dragged);
let stretch = null; // `last` seconds, `from` and `to`, or neither for the whole journal
let shown = { key: null, span: null, dueMs: 0 };

const presets = Object.entries(RANGES).map(([label, last]) => [last, button(label, () => choose({ last }))]);
const marking = button("Mark…", toggleMarking, "Mark a period");
byId("ranges").append(
  ...presets.map(([, element]) => element),
  button("‹", () => move(-0.5, -0.5), "Earlier"),
  button("›", () => move(0.5, 0.5), "Later"),
  button("+", () => move(0.25, -0.25), "Zoom in"),
  button("−", () => move(-0.5, 0.5), "Zoom out"),
  button("CSV", save, "Save this stretch as CSV"),
  marking,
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
    setChildren(byId("marks"), history.marks.map(markLine));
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

function dragged([from, to]) {
  if (marking.getAttribute("aria-pressed") !== "true") return choose({ from, to });
  setMarking(false);
  mark(shown.stream, [from, to]);
}

// Without a mouse there is no dragging, so the stretch that is shown is offered.
function toggleMarking() {
  if (!matchMedia("(pointer: coarse)").matches) setMarking(marking.getAttribute("aria-pressed") !== "true");
  else if (shown.span) mark(shown.stream, shown.span);
}

function setMarking(on) {
  marking.setAttribute("aria-pressed", on);
  setText(byId("drag-hint"), on ? "Drag over the period to mark" : "Drag to zoom in");
}

function markLine(each) {
  const words = `Marked as ${each.kind === "fault" ? "a fault" : each.kind} from ${moment(each.start)} to ${moment(each.end)}`;
  return html("li", {}, html("span", {}, words, each.note && `: ${plain(each.note)}`), button("Take back…", () => unmark(each), `Take back mark ${each.id}`));
}
