// A card for each group, those in trouble first.

import { whereabouts } from "./cluster.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { byName, whole } from "./format.js";
import { URGENCY } from "./plant.js";
import { href, refresh, wrapped } from "./route.js";

const FIRST_FEW = 12;
const toggle = byId("all-groups");
let showAll = false;

export function showGroups({ groups }) {
  const order = (a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone) || byName(a.name, b.name);
  setChildren(byId("groups"), [...groups].sort(order).slice(0, showAll ? Infinity : FIRST_FEW).map(card));
  byId("groups-card").hidden = !groups.length;
  toggle.hidden = groups.length <= FIRST_FEW;
  setText(toggle, showAll ? "Show fewer" : `Show all ${whole(groups.length)} groups`);
}

function card(group) {
  const { name, tone, word, detail } = group;
  const head = html("div", {}, html("b", {}, ...wrapped(name)), html("span", { class: "badge" }, word));
  const attributes = { class: "card group", href: href({ group: name }), "data-tone": tone };
  const lines = [detail, whereabouts(group)].filter(Boolean);
  return html("a", attributes, head, ...lines.map((line) => html("p", { class: "muted" }, line)));
}

toggle.addEventListener("click", () => {
  showAll = !showAll;
  refresh();
});
