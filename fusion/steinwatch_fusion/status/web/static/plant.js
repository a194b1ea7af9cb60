// The streams and groups of the live state, each with the one word that says how it stands.

import { byName, count, some, whole } from "./format.js";

const FAULTS = ["stuck", "silent", "unreadable"];
const TONES = { ok: "ok", moved: "warn", learning: "idle" };
export const URGENCY = ["alarm", "warn", "idle", "off", "ok"];

let sorted = { names: [], order: [] };

export function plantOf(live) {
  const { names, states, values, scores, groups, units, alarmed } = live.streams;
  if (names.length !== sorted.names.length || names.some((name, i) => name !== sorted.names[i])) {
    sorted = { names, order: [...names.keys()].sort((a, b) => byName(names[a], names[b])) };
  }
  const nodes = new Map(live.nodes.map((node) => [node.name, node]));
  const streams = sorted.order.map((i) => {
    const stream = { name: names[i], value: values[i], score: scores[i], group: groups[i], unit: units[i] };
    return Object.assign(stream, condition(names[i], states[i], Boolean(alarmed[i]), nodes));
  });
  const members = new Map((live.groups ?? []).map((group) => [group.name, []]));
  for (const stream of streams) members.get(stream.group)?.push(stream);
  return { streams, groups: (live.groups ?? []).map((group) => summary(group, members.get(group.name))) };
}

function condition(name, said, alarmed, nodes) {
  const slash = name.indexOf("/");
  const node = nodes.get(name.slice(0, slash));
  const problem = node && Object.hasOwn(node.problems, name.slice(slash + 1)) && node.problems[name.slice(slash + 1)];
  const state = said === "muted" ? said : node?.live === false ? "silent" : problem ? "unreadable" : said;
  const faulty = FAULTS.includes(state);
  const watched = state === "ok" || state === "moved";
  const tone = alarmed ? "alarm" : faulty ? "warn" : (TONES[state] ?? "off");
  return { state, problem, faulty, watched, alarmed, tone, word: alarmed && watched ? "incident" : state };
}

function summary(group, streams) {
  const named = (test) => streams.filter(test).map((stream) => stream.name);
  const [alarmed, faulty, watched] = ["alarmed", "faulty", "watched"].map((key) => named((stream) => stream[key]));
  const all = count(streams.length, "stream");
  const said = (tone, word, detail) => ({ ...group, streams, tone, word, detail });
  if (alarmed.length) return said("alarm", "incident", some(alarmed));
  if (group.state === "failed") return said("alarm", "failed", "Not watched; see the notices");
  if (group.state === "muted") return said("off", "muted", all);
  if (streams.length && faulty.length === streams.length) return said("warn", "silent", `No readings from ${all}`);
  if (faulty.length) return said("warn", "sensor faulty", some(faulty));
  if (group.learning) {
    return said("idle", "learning", `${all}, ${Math.floor((100 * group.learning.ticks) / Math.max(group.learning.needed, 1))}% learnt`);
  }
  const moved = named((stream) => stream.state === "moved");
  if (moved.length) return said("warn", "moved", some(moved));
  if (watched.length === streams.length) return said("ok", "normal", all);
  const share = `${whole(watched.length)} of ${all} watched`;
  return watched.length ? said("ok", "normal", share) : said("off", streams[0].state, share);
}
