// The verdict at the top of the page and in the tab's title.

import { byId, html, setChildren, setText } from "./dom.js";
import { count, duration, moment, plain, whole } from "./format.js";

const OLD = "What you see below is out of date.";

export const isDown = (live) => ["stopped", "stalled"].includes(live.condition);

export function announce(tone, headline, detail) {
  byId("banner").dataset.tone = tone;
  setText(byId("headline"), headline);
  setText(byId("detail"), detail);
  document.title = tone === "ok" ? "Steinwatch" : `${headline} · Steinwatch`;
}

export function showBanner(live) {
  announce(...verdict(live));
  const progress = byId("learning");
  progress.hidden = !live.learning;
  if (live.learning) progress.value = live.learning.ticks / Math.max(live.learning.needed, 1);
  setChildren(byId("warnings"), warnings(live).map((text) => html("li", {}, plain(text))));
  const pair = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  setChildren(byId("facts"), facts(live).map(pair));
}

function verdict(live) {
  if (isDown(live)) {
    const headline = live.condition === "stopped" ? "Fusion has stopped" : "Fusion is not responding";
    return ["down", headline, `Nothing has been watched since ${moment(live.time_s)}. ${OLD}`];
  }
  const activity = doing(live);
  const open = live.open_incidents.length;
  if (open) return ["alarm", count(open, "open incident"), activity];
  if (live.condition === "waiting") return ["warn", "No node is sending", activity];
  if (live.condition === "learning") return ["idle", "Learning the baseline", activity];
  return warnings(live).length ? ["warn", "No open incident", activity] : ["ok", "All quiet", activity];
}

function doing(live) {
  const streams = count(live.streams.names.length, "stream");
  if (live.condition === "waiting") return `Nothing is being watched. Fusion listens on ${live.listen}.`;
  if (!live.learning) return `Watching ${streams} from ${count(live.nodes.filter((n) => n.live).length, "node")}.`;
  const { ticks, needed } = live.learning;
  const left = duration(Math.ceil(Math.max(needed - ticks, 1) * live.tick_s));
  return `${whole(ticks)} of ${count(needed, "tick")} learnt for ${streams}. Watching starts in about ${left}.`;
}

function warnings(live) {
  const away = live.nodes.filter((node) => !node.live);
  const [silent, stopped] = [false, true].map((done) => away.filter((n) => n.finished === done).map((n) => n.name));
  const faulty = new Set(live.streams.names.filter((_, i) => ["stuck", "silent"].includes(live.streams.states[i])));
  for (const { name, problems } of live.nodes) Object.keys(problems).forEach((s) => faulty.add(`${name}/${s}`));
  const gone = new Set(away.map((node) => node.name));
  const sensors = [...faulty].filter((name) => !gone.has(name.split("/")[0]));
  const some = (names) => names.slice(0, 3).join(", ") + (names.length > 3 ? ", …" : "");
  return [
    silent.length && `${count(silent.length, "node")} silent: ${some(silent)}`,
    stopped.length && `${count(stopped.length, "node")} stopped: ${some(stopped)}`,
    sensors.length && `${count(sensors.length, "sensor")} faulty: ${some(sensors)}`,
    ...live.receivers.map((r) => r.error && `Cannot notify the ${r.kind} at ${r.server}: ${r.error}`),
  ].filter(Boolean);
}

function facts(live) {
  const refused = Object.values(live.counters.refused).reduce((sum, n) => sum + n, 0);
  return [
    ["Tick", duration(live.tick_s)],
    ["False alarms", `1 in ${duration(live.arl * live.tick_s)}`],
    ["Readings", whole(live.counters.stored)],
    ["Lost", whole(live.counters.lost)],
    ...(refused ? [["Refused", whole(refused)]] : []),
    ["Link", live.encrypted ? "encrypted" : "plain"],
  ];
}
