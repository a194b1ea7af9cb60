// The head of a group's or a stream's page: its name, how it stands, and what can be done with it.

import { button, forget, mute, relearn } from "./actions.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { count, duration, plain, reading } from "./format.js";
import { link } from "./route.js";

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

export function showSubject(route, live, plant) {
  const name = route[route.page];
  const subject = plant[`${route.page}s`].find((each) => each.name === name);
  const { tone, word } = subject ?? UNKNOWN;
  const above = subject?.group ? [link("group", subject.group)] : [];
  setChildren(byId("trail"), [html("a", { href: "#" }, "Overview"), ...above]);
  setText(byId("subject-name"), plain(name));
  setText(byId("subject-value"), route.stream && subject && !subject.faulty ? reading(subject) : "");
  setText(byId("subject-state"), word === "ok" ? "normal" : word);
  byId("subject-state").dataset.tone = tone;
  setText(byId("subject-detail"), subject ? detail(route, subject, live) : `Fusion watches no such ${route.page}.`);
  const key = JSON.stringify([route, Boolean(subject)]);
  if (key !== shown) byId("subject-actions").replaceChildren(...(subject ? buttons(route) : []));
  shown = key;
}

function detail(route, subject, live) {
  if (route.group) return `${count(subject.streams.length, "stream")}, with one false alarm expected in ${duration(subject.arl * live.tick_s)}.`;
  return subject.state === "unreadable" ? `It cannot be read: ${plain(subject.problem)}` : (EXPLAINED[subject.state] ?? "");
}

function buttons({ group, stream }) {
  const both = [button("Mute…", () => mute(group ?? stream)), button("Relearn…", () => relearn({ group, stream }))];
  return group ? both : [...both, button("Forget…", () => forget(stream))];
}
