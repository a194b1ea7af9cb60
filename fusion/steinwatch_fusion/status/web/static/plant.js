// The streams and machines of the live state, each with its name for people, and a word and a tone for how it stands.
// A tone is the only source of colour: "alarm" for an incident, "warn" for what wants a look, "off" for what is not watched.

import { byName, count, plain, some, whole } from "./format.js";
import { budgetOf, isUnusual } from "./score.js";

const FAULTS = ["stuck", "silent", "unreadable"];
export const UNUSUAL = { tone: "warn", word: "unusual" };

let sorted = { names: [], order: [] };

export function plantOf(live) {
  const { names, states, values, rarities, groups, units, labels, switches, alarmed } = live.streams;
  if (names.length !== sorted.names.length || names.some((name, i) => name !== sorted.names[i])) {
    sorted = { names, order: [...names.keys()].sort((a, b) => byName(names[a], names[b])) };
  }
  const [nodes, groupNamed] = [live.nodes, live.groups ?? []].map((all) => new Map(all.map((each) => [each.name, each])));
  const machines = new Map();
  const streams = sorted.order.map((i) => {
    // A machine is a group. For streams that are in none, it is their node.
    const [kind, name] = groups[i] === null ? ["node", names[i].split("/")[0]] : ["group", groups[i]];
    if (!machines.has(`${kind} ${name}`)) {
      const own = groupNamed.get(groups[i]) ?? (groupNamed.size ? {} : { learning: live.learning });
      machines.set(`${kind} ${name}`, { ...own, kind, name, subject: { [kind]: name }, streams: [], budget: budgetOf(own.arl ?? live.arl, live.tick_s) });
    }
    const machine = machines.get(`${kind} ${name}`);
    const score = rarities[i] === null ? null : rarities[i] + Math.log(live.tick_s);
    const stream = { name: names[i], label: labels[i], value: values[i], unit: units[i], isSwitch: Boolean(switches[i]), score, machine };
    machine.streams.push(stream);
    return Object.assign(stream, condition(stream, states[i], Boolean(alarmed[i]), nodes));
  });
  for (const machine of machines.values()) {
    giveTitles(machine);
    Object.assign(machine, summary(machine));
    // Streams are judged by each other, so during an incident the healthy ones look unusual too.
    if (machine.tone === "alarm") continue;
    for (const stream of machine.streams) if (stream.tone === "ok" && isUnusual(stream.score, machine.budget)) Object.assign(stream, UNUSUAL);
  }
  const byStream = new Map(streams.map((stream) => [stream.name, stream]));
  return {
    streams,
    machines: [...machines.values()],
    machine: (kind, name) => machines.get(`${kind} ${name}`),
    // An incident may name a stream that has been forgotten since.
    stream: (name) => byStream.get(name) ?? { name, title: plain(name), fullTitle: plain(name) },
  };
}

// `title` is for use within the machine. One table may give many streams one label, which then needs the name too.
function giveTitles({ name: own, streams }) {
  const uses = new Map();
  for (const { label } of streams) uses.set(label, (uses.get(label) ?? 0) + 1);
  for (const stream of streams) {
    const { name, label } = stream;
    const short = name.startsWith(`${own}/`) ? name.slice(own.length + 1) : name;
    stream.title = plain(!label ? short : uses.get(label) > 1 ? `${label} (${short})` : label);
    stream.fullTitle = label ? `${stream.title} in ${plain(own)}` : plain(name);
  }
}

function condition({ name }, said, inOpenIncident, nodes) {
  const slash = name.indexOf("/");
  const node = nodes.get(name.slice(0, slash));
  const problem = node && Object.hasOwn(node.problems, name.slice(slash + 1)) && node.problems[name.slice(slash + 1)];
  const state = said === "muted" ? said : node?.live === false ? "silent" : problem ? "unreadable" : said;
  const faulty = FAULTS.includes(state);
  const watched = state === "ok" || state === "moved";
  const alarmed = inOpenIncident || state === "moved"; // a room that is still warm is so after the acknowledgement too
  const tone = alarmed ? "alarm" : faulty ? "warn" : watched ? "ok" : "off";
  const word = !watched ? state : inOpenIncident ? "incident" : alarmed ? "not back yet" : "normal";
  return { state, problem, faulty, watched, alarmed, inOpenIncident, tone, word };
}

function summary({ streams, state, learning }) {
  const titles = (key) => streams.filter((stream) => stream[key]).map((stream) => stream.title);
  const [open, alarmed, faulty, watched] = ["inOpenIncident", "alarmed", "faulty", "watched"].map(titles);
  const all = count(streams.length, "stream");
  const said = (tone, word, detail) => ({ tone, word, detail });
  if (alarmed.length) return said("alarm", open.length ? "incident" : "not back yet", some(alarmed));
  if (state === "failed") return said("warn", "failed", "Not watched; see the notices");
  if (streams.every((stream) => stream.state === "muted")) return said("off", "muted", all);
  if (faulty.length === streams.length) return said("warn", "silent", `No readings from ${all}`);
  if (faulty.length) return said("warn", "sensor faulty", some(faulty));
  if (learning) return said("off", "learning", `${all}, ${Math.floor((100 * learning.ticks) / Math.max(learning.needed, 1))}% learnt`);
  if (watched.length === streams.length) return said("ok", "normal", all);
  const share = `${whole(watched.length)} of ${all} watched`;
  return watched.length ? said("ok", "normal", share) : said("off", streams[0].state, share);
}
