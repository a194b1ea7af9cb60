// The verdict at the top of the page and in the tab's title.

import { clusterWarnings } from "./cluster.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { count, duration, moment, plain, some, whole } from "./format.js";

const OLD = "What you see below is out of date.";

export const isDown = (live) => ["stopped", "stalled"].includes(live.condition);

export function announce(tone, headline, detail, title = headline) {
  byId("banner").dataset.tone = tone;
  setText(byId("headline"), headline);
  setText(byId("detail"), detail);
  document.title = tone === "ok" ? "Steinwatch" : `${title} · Steinwatch`;
}

export function showBanner(live, plant) {
  const dead = deadOf(live, plant);
  const [tone, headline, detail] = verdict(live, plant, dead);
  const title = new Set([headline, ...(isDown(live) ? [] : dead.map((each) => each.brief))]);
  announce(tone, headline, detail, [...title].join(", "));
  const progress = byId("learning");
  progress.hidden = !live.learning;
  if (live.learning) progress.value = live.learning.ticks / Math.max(live.learning.needed, 1);
  const warnings = [...dead.map((each) => each.full).filter((text) => text !== headline), ...unheard(live)];
  warnings.push(...clusterWarnings(live));
  setChildren(byId("warnings"), warnings.map((text) => html("li", {}, plain(text))));
  const pair = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  setChildren(byId("facts"), facts(live).map(pair));
}

function verdict(live, plant, dead) {
  if (isDown(live)) {
    const headline = live.condition === "stopped" ? "Fusion has stopped" : "Fusion is not responding";
    return ["down", headline, `Nothing has been watched since ${moment(live.time_s)}. ${OLD}`];
  }
  const activity = doing(live, plant);
  const open = live.open_incidents.length;
  if (open) return ["alarm", count(open, "open incident"), activity];
  const standing = plant.machines.filter((machine) => machine.tone === "alarm");
  if (standing.length) return ["alarm", `${named(standing)} not back to normal`, activity];
  if (live.condition === "muted") return ["idle", "Everything is muted", activity];
  if (live.condition === "waiting") return ["warn", live.silent ? "No readings are coming" : "No node is sending", activity];
  if (dead.length) return ["warn", dead[0].brief, activity];
  if (live.condition === "learning") return ["idle", "Learning the baseline", activity];
  if (unheard(live).length) return ["warn", "Alarms cannot be sent", activity];
  const unusual = plant.machines.filter((machine) => machine.word === "unusual");
  return unusual.length ? ["warn", `${named(unusual)} unusual`, activity] : ["ok", "All quiet", activity];
}

const named = (machines) => (machines.length > 1 ? `${count(machines.length, "machine")} are` : `${plain(machines[0].name)} is`);

function doing(live, plant) {
  const { states } = live.streams;
  const streams = count(states.length, "stream");
  if (live.condition === "waiting") return `Nothing is being watched. Fusion listens on ${live.listen}.`;
  if (!live.learning) {
    const watched = plant.streams.filter((stream) => stream.watched).length;
    const share = watched < states.length ? `${whole(watched)} of ` : "";
    return `Watching ${share}${streams} from ${count(live.nodes.filter((n) => n.live).length, "node")}.`;
  }
  const { ticks, needed } = live.learning;
  const left = duration(Math.ceil(Math.max(needed - ticks, 1) * live.tick_s));
  return `${whole(ticks)} of ${count(needed, "tick")} learnt for ${streams}. Watching starts in about ${left}.`;
}

// The nodes and sensors that send nothing of use. A dead node stands for its sensors.
function deadOf(live, plant) {
  const muted = new Set(plant.streams.filter((stream) => stream.state === "muted").map((stream) => stream.name));
  const nodesOf = (wanted) => new Set(plant.streams.filter(({ name }) => muted.has(name) === wanted).map(({ name }) => name.split("/")[0]));
  const [resting, awaited] = [true, false].map(nodesOf);
  const away = live.nodes.filter(({ name, live }) => !live && (awaited.has(name) || !resting.has(name)));
  const [silent, stopped] = [false, true].map((done) => away.filter((n) => n.finished === done).map((n) => n.name));
  const faulty = new Set(plant.streams.filter((stream) => stream.faulty).map((stream) => stream.name));
  for (const { name, problems } of live.nodes) Object.keys(problems).forEach((s) => faulty.add(`${name}/${s}`));
  const gone = new Set(away.map((node) => node.name));
  const sensors = [...faulty].filter((name) => !gone.has(name.split("/")[0]) && !muted.has(name)).map((name) => plant.stream(name).fullTitle);
  const kinds = [[silent, "node", "silent"], [stopped, "node", "stopped"], [sensors, "sensor", "faulty"]];
  return kinds.filter(([names]) => names.length).map(([names, noun, word]) => {
    const brief = `${names.length > 1 ? count(names.length, noun) : plain(names[0])} ${word}`;
    return { brief, full: names.length > 1 ? `${brief}: ${some(names)}` : brief };
  });
}

function unheard({ receivers }) {
  return receivers.filter((r) => r.error).map((r) => `Cannot notify the ${r.kind} at ${r.server}: ${r.error}`);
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
