// The streams: all of them in the heat map, and the most unusual in a table.

import { byId, html, setChildren, setText } from "./dom.js";
import { byName, count, number, plain, signed } from "./format.js";
import { drawHeatmap, isFaulty } from "./heatmap.js";

const MOST_MOVERS = 5;
const canvas = byId("heatmap");
const filter = byId("stream-filter");

let columns = { names: [], states: [], values: [], scores: [] };
let order = [];
let shown = [];
let grid = null;
let pointer = null;

export function showStreams(latest) {
  const same = latest.names.length === order.length && latest.names.every((name, i) => name === columns.names[i]);
  if (!same) order = [...latest.names.keys()].sort((a, b) => byName(latest.names[a], latest.names[b]));
  columns = latest;
  draw();
}

function draw() {
  const { names, states, values, scores } = columns;
  const wanted = filter.value.trim().toLowerCase();
  shown = order
    .filter((i) => names[i].toLowerCase().includes(wanted))
    .map((i) => ({ name: names[i], state: states[i], value: values[i], score: scores[i] }));
  grid = drawHeatmap(canvas, shown);
  canvas.setAttribute("aria-label", `Heat map of ${count(shown.length, "stream")}`);
  // Labelled cells say it all, except to a screen reader.
  byId("movers-box").classList.toggle("unseen", grid.labelled);
  const urgency = (stream) => Math.abs(stream.score ?? 0) + (stream.state === "moved" ? 1e9 : 0);
  const movers = [...shown].sort((a, b) => urgency(b) - urgency(a)).slice(0, MOST_MOVERS);
  setChildren(byId("movers").tBodies[0], movers.map(row));
  point();
}

function row({ name, state, value, score }) {
  return html("tr", {}, ...[plain(name), state, number(value, 6), signed(score, 2)].map((text) => html("td", {}, text)));
}

function point() {
  const stream = pointer && grid && shown[grid.indexAt(...pointer)];
  let text = count(shown.length, "stream") + (shown.length < order.length ? ` of ${order.length}` : "");
  if (stream) {
    const remark = isFaulty(stream) || stream.state === "learning" ? stream.state : `score ${signed(stream.score, 2)}`;
    text = `${plain(stream.name)}: ${number(stream.value, 7)}, ${remark}`;
  }
  setText(byId("pointed"), text);
}

for (const type of ["pointermove", "pointerdown", "mouseleave"]) {
  canvas.addEventListener(type, (event) => {
    pointer = type === "mouseleave" ? null : [event.offsetX, event.offsetY];
    point();
  });
}
filter.addEventListener("input", draw);
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
