// The charts of a machine, a stream or an incident: the score above the streams, all over one stretch of time.

import { action, button, mark, unmark } from "./actions.js";
import { download, get } from "./api.js";
import { Chart, plotly } from "./chart.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { scoreDrawing, streamDrawing } from "./drawings.js";
import { byName, count, moment, plain, reading } from "./format.js";
import { currentRoute, href, link, refresh } from "./route.js";
import { budgetOf } from "./score.js";

const RANGES = { "10 min": "600", "1 h": "3600", "6 h": "21600", "1 d": "86400", "7 d": "604800", "30 d": "2592000", All: "all" };
const ALL_S = 4e9;
const ROUNDING_S = 1e-6; // of a Unix time as a double, which could cost a file its first reading
const RELOAD_S = { least: 2, most: 60 };
const STREAMS_AT_A_TIME = 16;
const MOST_FLAGS = 100;

const options = { onDrag: dragged, onPoint: (timeS) => [score, ...panels.values()].forEach((chart) => chart.point(timeS)) };
const score = new Chart(options);
let panels = new Map();
let wanted = STREAMS_AT_A_TIME;
let shown = { key: null, span: null, dueMs: 0 };

const presets = Object.entries(RANGES).map(([label, last]) => [last, button(label, () => choose({ last }))]);
const saving = button("CSV", save, "Save this stretch as CSV");
const marking = action("Mark…", toggleMarking, "Mark a period");
byId("ranges").append(
  html("div", { class: "joined" }, ...presets.map(([, element]) => element)),
  html("div", { class: "joined" },
    button("‹", () => move(-0.5, -0.5), "Earlier"),
    button("›", () => move(0.5, 0.5), "Later"),
    button("+", () => move(0.25, -0.25), "Zoom in"),
    button("−", () => move(-0.5, 0.5), "Zoom out")),
  saving,
  marking,
);
score.title.append("As unusual as once in a…");
byId("score").append(score.element);

export async function showHistory(route, live, plant) {
  // Without a stretch, the server shows the time around an incident.
  const stretch = Object.keys(route.stretch).length || route.page === "incident" ? route.stretch : { last: RANGES["7 d"] };
  for (const [last, element] of presets) element.setAttribute("aria-pressed", stretch.last === last);
  saving.hidden = route.page !== "stream";
  for (const [name, chart] of panels) setChildren(chart.title, titleOf(plant.stream(name), route, shown.machine));
  const query = { ...route.subject, ...stretch, ...(stretch.last === "all" && { last: route.page === "incident" ? ALL_S : null }), count: wanted };
  const key = JSON.stringify([query, live.journal_version]);
  if (key === shown.key && performance.now() < shown.dueMs) return;
  const request = (shown = { ...shown, key, dueMs: Infinity });
  let pauseS = RELOAD_S.least;
  try {
    plotly().catch(() => {}); // alongside the readings; a chart tells of a failure
    const askedMs = performance.now();
    const page = await get("charts", query);
    if (request !== shown) return;
    draw(page, route, live, plant);
    // A slow answer is asked for less often, so that an open page leaves fusion's machine mostly idle.
    pauseS = Math.max(Math.min(Math.max(page.score.step_s, RELOAD_S.least), RELOAD_S.most), (performance.now() - askedMs) / 100);
    const sampled = "Part of this is a sample of the readings. Zoom in to see every one.";
    setText(byId("chart-remark"), page.streams.some((each) => each.sampled) ? sampled : "");
  } catch (error) {
    if (request === shown) setText(byId("chart-remark"), `No chart: ${error.message}`);
  }
  request.dueMs = performance.now() + 1000 * pauseS;
}

function draw(page, route, live, plant) {
  const place = ({ name }) => (page.named.includes(name) ? page.named.indexOf(name) : page.named.length);
  const streams = page.streams.sort((a, b) => place(a) - place(b) || byName(plant.stream(a.name).title, plant.stream(b.name).title));
  const machine = streams.length ? plant.stream(streams[0].name).machine : null;
  Object.assign(shown, { span: page.span, machine: machine?.name, pattern: route.page === "incident" ? (machine?.name ?? "") : route.name });
  byId("charts").hidden = false;
  score.show(scoreDrawing(page, machine?.budget ?? budgetOf(live.arl, live.tick_s)), { height: innerWidth > 900 ? 90 : 72 });
  setChildren(score.over, page.incidents.filter(({ found_s: at }) => at >= page.span[0] && at <= page.span[1]).slice(0, MOST_FLAGS).map((each) => flag(each, page.span, route)));
  for (const each of score.over.children) each.style.left = each.dataset.left; // the page's policy allows no style attribute

  const before = panels;
  panels = new Map(streams.map(({ name }) => [name, before.get(name) ?? new Chart(options)]));
  for (const [name, chart] of before) if (!panels.has(name)) chart.destroy();
  streams.forEach((history, i) => {
    const [chart, stream] = [panels.get(history.name), plant.stream(history.name)];
    if (byId("panels").children[i] !== chart.element) byId("panels").insertBefore(chart.element, byId("panels").children[i] ?? null);
    setChildren(chart.title, titleOf(stream, route, shown.machine));
    const height = stream.isSwitch ? 40 : streams.length === 1 ? 280 : page.named.includes(history.name) ? 160 : 96;
    chart.show(streamDrawing(history, page, stream), { height, times: i === streams.length - 1 });
  });
  byId("more-charts").hidden = !page.left_out;
  setText(byId("more-charts"), `Show more (${count(page.left_out, "stream")} left)`);
  setChildren(byId("marks"), page.marks.map(markLine));
}

function titleOf(stream, route, machine) {
  if (route.page === "stream") return [html("span", {}, "Readings")];
  const now = stream.tone ? [
    html("b", {}, stream.faulty || stream.value === null ? "" : `now ${reading(stream)}`),
    ...(stream.tone === "ok" ? [] : [html("span", { class: "badge", "data-tone": stream.tone }, stream.word)]),
  ] : [];
  return [link({ stream: stream.name, ...route.stretch }, stream.machine?.name === machine ? stream.title : stream.fullTitle), ...now];
}

// An alarm in imported readings has no page, so its flag zooms in on it.
function flag(incident, [from, to], route) {
  const title = `${incident.id === null ? "Past alarm" : `Incident ${incident.id}`}, ${moment(incident.found_s)}`;
  const target = incident.id === null ? { ...route.subject, ...around(incident) } : { incident: incident.id };
  return html("a", { class: "flag", href: href(target), title, "aria-label": title, "data-left": `${(100 * (incident.found_s - from)) / (to - from)}%` });
}

export function around({ began_s: began, found_s: found }) {
  const context = Math.max(found - began, 6 * 3600);
  return { from: began - 2 * context, to: found + context };
}

async function save() {
  const { name, stretch } = currentRoute();
  if (!shown.span) return;
  const [from, to] = stretch.last === "all" ? [] : [shown.span[0] - ROUNDING_S, shown.span[1] + ROUNDING_S];
  saving.disabled = true;
  try {
    await download("export", { stream: name, from, to }, `${name.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv`);
  } catch (error) {
    setText(byId("chart-remark"), `Not saved: ${error.message}`);
  }
  saving.disabled = false;
}

// The stretch is part of the address, so it can be sent on, and Back undoes a zoom.
function choose(stretch) {
  location.hash = href({ ...currentRoute().subject, ...stretch });
}

const chooseSpan = (from, to) => choose({ from: from.toFixed(3), to: to.toFixed(3) });

// Each end by its share of the width.
function move(start, end) {
  if (!shown.span) return;
  const [from, to] = shown.span;
  chooseSpan(from + start * (to - from), to + end * (to - from));
}

function dragged(span) {
  if (marking.getAttribute("aria-pressed") !== "true") return chooseSpan(...span);
  setMarking(false);
  mark(shown.pattern, span);
}

// Without a mouse there is no dragging, so the stretch that is shown is offered.
function toggleMarking() {
  if (!matchMedia("(pointer: coarse)").matches) setMarking(marking.getAttribute("aria-pressed") !== "true");
  else if (shown.span) mark(shown.pattern, shown.span);
}

function setMarking(on) {
  marking.setAttribute("aria-pressed", on);
  setText(byId("drag-hint"), on ? "Drag over the period to mark" : "Drag to zoom in");
}

function markLine(each) {
  const words = `Marked as ${each.kind === "fault" ? "a fault" : each.kind} from ${moment(each.start)} to ${moment(each.end)}`;
  return html("li", {}, html("span", {}, words, each.note && `: ${plain(each.note)}`), action("Take back…", () => unmark(each), `Take back mark ${each.id}`));
}

byId("more-charts").addEventListener("click", () => {
  wanted += STREAMS_AT_A_TIME;
  refresh();
});
addEventListener("newpage", () => {
  [wanted, shown] = [STREAMS_AT_A_TIME, { key: null, span: null, dueMs: 0 }];
  byId("charts").hidden = true;
  setMarking(false);
});
