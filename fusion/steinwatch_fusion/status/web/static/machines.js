// The machines, the most unusual first, each with its score over the last week.

import { get } from "./api.js";
import { whereabouts } from "./cluster.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { runs } from "./drawings.js";
import { byName, plain, whole } from "./format.js";
import { UNUSUAL } from "./plant.js";
import { Plot } from "./plot.js";
import { href, refresh, wrapped } from "./route.js";
import { isUnusual, rarityWords, scoreScale } from "./score.js";

const FIRST_FEW = 12;
const TRENDS_EVERY_MS = 15_000;
const URGENCY = ["alarm", "warn", "ok", "off"];
const toggle = byId("all-machines");

let showAll = false;
let week = { machines: [] };
let dueMs = 0;

// Gives each machine its `trend`, `level` and `lead` stream. One whose level is high is unusual, whatever its readings are just now.
export function takeTrends(plant) {
  if (performance.now() >= dueMs) {
    dueMs = Infinity;
    const done = () => (dueMs = performance.now() + TRENDS_EVERY_MS);
    get("trends").then((found) => ((week = found), done(), refresh()), () => (dueMs = 0)); // the live state tells of failures
  }
  for (const { group, node, scores, level, stream } of week.machines) {
    const machine = plant.machine(group === undefined ? "node" : "group", group ?? node);
    if (!machine) continue;
    const lead = plant.stream(stream);
    Object.assign(machine, { trend: scores, level, lead });
    if (!isUnusual(level, machine.budget) || lead.tone === "off" || machine.tone === "alarm") continue;
    if (machine.tone === "ok") Object.assign(machine, UNUSUAL, { detail: lead.title });
    if (lead.tone === "ok") Object.assign(lead, UNUSUAL);
  }
}

export function showMachines({ machines }) {
  const excess = ({ level, budget }) => (level ?? -1e3) - budget;
  const order = (a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone) || excess(b) - excess(a) || byName(a.name, b.name);
  setChildren(byId("machines"), [...machines].sort(order).slice(0, showAll ? Infinity : FIRST_FEW).map(row));
  byId("machines-card").hidden = !machines.length;
  toggle.hidden = machines.length <= FIRST_FEW;
  setText(toggle, showAll ? "Show fewer" : `Show all ${whole(machines.length)} machines`);
}

function row(machine) {
  const { name, subject, tone, word, detail, level } = machine;
  const head = html("div", {}, html("b", {}, ...wrapped(name)), html("span", { class: "badge" }, word));
  const lines = [detail, whereabouts(machine)].filter(Boolean).map((line) => html("p", { class: "muted" }, line));
  const rarity = html("span", { class: "level" }, level == null || tone === "alarm" ? "–" : rarityWords(level));
  return html("a", { class: "machine", href: href(subject), "data-tone": tone }, html("div", {}, head, ...lines), trend(machine), rarity);
}

function trend({ name, trend: scores = [], budget }) {
  const span = week.span ?? [0, 1];
  const plot = new Plot(`How unusual ${plain(name)} was in the last week`, span, scoreScale(budget));
  for (const run of runs(scores)) {
    const points = run.map((i) => [week.first_s + i * week.step_s, scores[i]]);
    plot.line([[points[0][0], -Infinity], ...points, [points.at(-1)[0], -Infinity]], "area").line(points, "trend");
  }
  if (plot.element.hasChildNodes()) plot.line(span.map((timeS) => [timeS, budget]), "threshold");
  return plot.element;
}

toggle.addEventListener("click", () => {
  showAll = !showAll;
  refresh();
});
