// The streams: a tile for each, or where they are many, a heat map and a table of the most unusual.

import { byId, html, setChildren, setText } from "./dom.js";
import { byName, count, plain, reading, signed, whole } from "./format.js";
import { drawHeatmap, strength } from "./heatmap.js";
import { href, link, wrapped } from "./route.js";

const MOST_TILES = 100;
const MOST_MOVERS = 5;
const canvas = byId("heatmap");
const filter = byId("stream-filter");

let all = [];
let headed = false;
let shown = [];
let streamAt = null;
let pointer = null;

export function showStreams(plant, group) {
  all = group === undefined ? plant.streams : plant.streams.filter((stream) => stream.group === group);
  headed = group === undefined && plant.groups.length > 0;
  draw();
}

function draw() {
  const wanted = filter.value.trim().toLowerCase();
  shown = all.filter((stream) => stream.name.toLowerCase().includes(wanted));
  const many = shown.length > MOST_TILES;
  canvas.hidden = byId("movers-box").hidden = !many;
  setChildren(byId("tiles"), many ? [] : sections());
  streamAt = many && canvas.clientWidth ? drawHeatmap(canvas, shown) : null;
  if (many) {
    canvas.setAttribute("aria-label", `Heat map of ${count(shown.length, "stream")}`);
    const urgency = (stream) => Math.abs(stream.score ?? 0) + (stream.alarmed ? 1e9 : 0);
    const movers = [...shown].sort((a, b) => urgency(b) - urgency(a)).slice(0, MOST_MOVERS);
    setChildren(byId("movers").tBodies[0], movers.map(row));
  }
  point();
}

function sections() {
  const tiles = (streams) => html("div", { class: "tiles" }, ...streams.map(tile));
  if (!headed) return [tiles(shown)];
  const names = [...new Set(shown.map((stream) => stream.group))].sort((a, b) => !a - !b || byName(a, b));
  return names.flatMap((name) => [
    html("h3", {}, name === null ? "In no group" : plain(name)),
    tiles(shown.filter((stream) => stream.group === name)),
  ]);
}

function tile(stream) {
  const heat = Math.round(4 * strength(stream));
  const marks = [heat && `heat-${heat}`, heat && stream.score < 0 && "lower", stream.faulty && "faulty", stream.alarmed && "alarmed", stream.state === "muted" && "unwatched"];
  return html(
    "a",
    { class: ["tile", ...marks.filter(Boolean)].join(" "), href: href({ stream: stream.name }) },
    html("span", { class: "name" }, ...wrapped(stream.name)),
    html("b", {}, stream.faulty ? "–" : reading(stream)),
    html("small", {}, stream.word === "ok" ? "" : stream.word),
  );
}

function row(stream) {
  const cells = [link("stream", stream.name), stream.word, reading(stream), signed(stream.score, 2)];
  return html("tr", {}, ...cells.map((content) => html("td", {}, content)));
}

function point() {
  const stream = pointer && streamAt?.(...pointer);
  let text = count(shown.length, "stream") + (shown.length < all.length ? ` of ${whole(all.length)}` : "");
  if (stream) {
    text = `${plain(stream.name)}: ${reading(stream)}, ${stream.word === "ok" ? `score ${signed(stream.score, 2)}` : stream.word}`;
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
addEventListener("hashchange", () => (filter.value = ""));
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
