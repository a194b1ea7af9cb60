// The streams: a tile for each, or where they are many, a heat map and a table of the most unusual.

import { byId, html, setChildren, setText } from "./dom.js";
import { byName, count, reading, whole } from "./format.js";
import { drawHeatmap } from "./heatmap.js";
import { href, link, wrapped } from "./route.js";
import { rarityWords } from "./score.js";

const MOST_TILES = 100;
const MOST_MOVERS = 5;
const canvas = byId("heatmap");
const filter = byId("stream-filter");

let all = [];
let shown = [];
let streamAt = null;
let pointer = null;

export function showStreams(plant) {
  all = plant.streams;
  draw();
}

function draw() {
  const wanted = filter.value.trim().toLowerCase();
  shown = all.filter((stream) => `${stream.name}\n${stream.fullTitle}`.toLowerCase().includes(wanted));
  const many = shown.length > MOST_TILES;
  canvas.hidden = byId("movers-box").hidden = !many;
  setChildren(byId("tiles"), many ? [] : sections());
  streamAt = many && canvas.clientWidth ? drawHeatmap(canvas, shown) : null;
  if (many) {
    canvas.setAttribute("aria-label", `Heat map of ${count(shown.length, "stream")}`);
    const urgency = (stream) => (stream.score ?? -1e3) + (stream.alarmed ? 1e9 : 0);
    const movers = [...shown].sort((a, b) => urgency(b) - urgency(a)).slice(0, MOST_MOVERS);
    setChildren(byId("movers").tBodies[0], movers.map(row));
  }
  point();
}

function sections() {
  return [...new Set(shown.map((stream) => stream.machine))].flatMap((machine) => [
    html("h3", {}, ...wrapped(machine.name)),
    html("div", { class: "tiles" }, ...shown.filter((stream) => stream.machine === machine).sort((a, b) => byName(a.title, b.title)).map(tile)),
  ]);
}

function tile(stream) {
  return html(
    "a",
    { class: "tile", "data-tone": stream.tone, href: href({ stream: stream.name }) },
    html("span", { class: "name" }, ...wrapped(stream.title)),
    html("b", {}, stream.faulty ? "–" : reading(stream)),
    html("small", {}, stream.tone === "ok" ? "" : stream.word),
  );
}

function row(stream) {
  const cells = [link({ stream: stream.name }, stream.fullTitle), reading(stream), stream.score === null || stream.alarmed ? stream.word : rarityWords(stream.score)];
  return html("tr", {}, ...cells.map((content) => html("td", {}, content)));
}

function point() {
  const stream = pointer && streamAt?.(...pointer);
  let text = count(shown.length, "stream") + (shown.length < all.length ? ` of ${whole(all.length)}` : "");
  if (stream) {
    text = `${stream.fullTitle}: ${reading(stream)}, ${stream.word}`;
  }
  setText(byId("pointed"), text);
}

for (const type of ["pointermove", "pointerdown", "mouseleave"]) {
  canvas.addEventListener(type, (event) => {
    pointer = type === "mouseleave" ? null : [event.offsetX, event.offsetY];
    point();
  });
}
canvas.addEventListener("click", (event) => {
  const stream = streamAt?.(event.offsetX, event.offsetY);
  if (stream) location.hash = href({ stream: stream.name });
});
filter.addEventListener("input", draw);
addEventListener("newpage", () => (filter.value = ""));
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
