// The table of nodes, those in trouble first.

import { action, forget } from "./actions.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { ago, byName, duration, plain, whole } from "./format.js";

const FIRST_FEW = 10;
const NOTABLE_OFFSET_S = 1;
const NOTABLE_BACKLOG = 1000;
const filter = byId("node-filter");
const toggle = byId("all-nodes");

let live = null;
let showAll = false;

export function showNodes(latest) {
  live = latest;
  const wanted = filter.value.trim().toLowerCase();
  const nodes = live.nodes
    .filter((node) => node.name.toLowerCase().includes(wanted))
    .sort((a, b) => trouble(b) - trouble(a) || byName(a.name, b.name));
  setChildren(byId("nodes").tBodies[0], (showAll ? nodes : nodes.slice(0, FIRST_FEW)).map(row));
  byId("nodes").hidden = !nodes.length;
  byId("nodes-empty").hidden = nodes.length > 0;
  setText(byId("nodes-empty"), live.nodes.length ? "No node has that name." : "No node has connected yet.");
  toggle.hidden = nodes.length <= FIRST_FEW;
  setText(toggle, showAll ? "Show fewer" : `Show all ${whole(nodes.length)} nodes`);
}

const isBehind = (node) => node.backlog >= NOTABLE_BACKLOG;
const isOffClock = (node) => Math.abs(node.clock_offset_s ?? 0) >= NOTABLE_OFFSET_S;

function trouble(node) {
  if (!node.live) return 3;
  if (Object.keys(node.problems).length) return 2;
  return node.lost || isBehind(node) || isOffClock(node) ? 1 : 0;
}

function row(node) {
  // On a phone a row is a line of words, with the headings in it and without the cells that say nothing.
  const cell = (heading, text, { notable, idle } = {}) => html("td", { "data-heading": heading, class: notable ? "notable" : idle ? "idle" : "" }, text);
  const problems = Object.entries(node.problems).map(([sensor, text]) => `${sensor}: ${text}`);
  const seen = node.last_seen_s ? ago(live.time_s - node.last_seen_s) : "never";
  const offset = node.clock_offset_s;
  const lostShare = (100 * node.lost) / (node.lost + node.stored);
  return html(
    "tr",
    { class: node.live ? "live" : "silent" },
    html("td", {}, plain(node.name), ...problems.map((text) => html("div", { class: "problem" }, plain(text)))),
    cell(node.live ? "seen" : "", node.live ? seen : `${node.finished ? "stopped" : "silent"}, ${seen}`, { notable: !node.live }),
    cell("lost", node.lost ? `${whole(node.lost)} (${lostShare.toFixed(1)}%)` : "0", { notable: node.lost, idle: true }),
    cell("late", whole(node.late), { idle: !node.late }),
    cell("backlog", whole(node.backlog), { notable: isBehind(node), idle: !node.backlog }),
    cell("clock", offset === null ? "–" : (offset >= 0.00005 ? "+" : "") + duration(offset), { notable: isOffClock(node), idle: true }),
    cell("stored", whole(node.stored)),
    // The label makes the buttons differ, so that a refresh never keeps another node's.
    html("td", {}, ...(node.live ? [] : [action("Forget…", () => forget(node.name), `Forget ${plain(node.name)}`)])),
  );
}

filter.addEventListener("input", () => showNodes(live));
toggle.addEventListener("click", () => {
  showAll = !showAll;
  showNodes(live);
});
