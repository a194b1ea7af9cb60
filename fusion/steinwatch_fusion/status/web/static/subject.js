// The head of a machine's or a stream's page: its name, how it stands, and what can be done with it.

import { action, forget, mute, relearn } from "./actions.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { count, plain, reading } from "./format.js";
import { link } from "./route.js";
import { rarityWords } from "./score.js";

const UNKNOWN = { tone: "off", word: "unknown" };
const EXPLAINED = {
  learning: "It is being learnt, and is not watched yet.",
  ignored: "It is stored, and not watched.",
  muted: "It raises no alarm, and nothing is learned from it.",
  moved: "It has moved from what is normal.",
  stuck: "It is stuck at one value.",
  silent: "It sends no readings.",
};

let shown = "";

export function showTrail(machine) {
  setChildren(byId("trail"), [html("a", { href: "#" }, "Overview"), ...(machine ? [link(machine.subject, machine.name)] : [])]);
}

export function showSubject({ page, kind, name }, plant) {
  const subject = page === "stream" ? plant.streams.find((each) => each.name === name) : plant.machine(kind, name);
  const { tone, word } = subject ?? UNKNOWN;
  showTrail(subject?.machine);
  setText(byId("subject-name"), subject?.label ? subject.title : plain(name));
  setText(byId("subject-value"), page === "stream" && subject && !subject.faulty ? reading(subject) : "");
  setText(byId("subject-state"), word);
  byId("subject-state").dataset.tone = tone;
  setText(byId("subject-detail"), !subject ? `Fusion watches no such ${kind}.` : page === "stream" ? ofStream(subject) : ofMachine(subject));
  const key = JSON.stringify([kind, name, Boolean(subject)]);
  if (key !== shown) byId("subject-actions").replaceChildren(...(subject ? buttons(kind, name) : []));
  shown = key;
}

function ofMachine({ streams, level, lead, budget, tone }) {
  const lately = level == null || tone === "alarm" ? "" : ` In the last day it was as unusual as ${rarityWords(level)}${lead.word === "unusual" ? `, most of all in ${lead.title}` : ""}.`;
  return `${count(streams.length, "stream")}.${lately} It alarms beyond ${rarityWords(budget)}.`;
}

function ofStream({ name, label, state, problem }) {
  const said = state === "unreadable" ? `It cannot be read: ${plain(problem)}` : EXPLAINED[state];
  return [label && `Its name is ${plain(name)}.`, said].filter(Boolean).join(" ");
}

function buttons(kind, name) {
  return [
    action("Mute…", () => mute(name)),
    ...(kind === "node" ? [] : [action("Relearn…", () => relearn({ [kind]: name }))]),
    ...(kind === "stream" ? [action("Forget…", () => forget(name))] : []),
  ];
}
