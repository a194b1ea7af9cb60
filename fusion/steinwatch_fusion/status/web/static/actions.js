// What an operator can do. Each action asks first, and shows fusion's reason if it is refused.

import { post } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { localTime, plain } from "./format.js";
import { refresh } from "./route.js";

const dialog = byId("dialog");
const confirm = byId("dialog-confirm");
let send = null;

export function relearn(subject) {
  const name = subject.stream ?? subject.group;
  ask({
    title: name ? `Learn ${plain(name)} anew?` : "Learn a new baseline?",
    text: "What is read from now on becomes the new normal, and is not watched until learning ends. "
      + "Do this when everything runs as it should.",
    verb: "Relearn",
    act: () => post("relearn", subject),
  });
}

export function mute(pattern = "") {
  ask({
    title: pattern ? `Mute ${plain(pattern)}?` : "Mute what?",
    text: "What would alarm is only recorded, and nothing is learned from those readings. "
      + "What is still wrong at the end alarms then.",
    verb: "Mute",
    fields: [
      ...(pattern ? [] : [["A group, node, stream or pattern", { name: "pattern", required: "", autocapitalize: "off" }]]),
      ["For", { name: "duration", value: "2h", required: "", autocapitalize: "off" }],
      ["From (leave empty for now)", { name: "at", type: "datetime-local" }],
      ["Note", { name: "note", maxlength: 500 }],
    ],
    act: ({ at, ...given }) => post("mute", { pattern, ...given, ...(at && { at_s: Math.round(Date.parse(at) / 1000) }) }),
  });
}

export function unmute({ pattern, id }) {
  ask({
    title: `End this mute of ${plain(pattern)}?`,
    text: "Its streams are watched again, and what is still wrong alarms.",
    verb: "Unmute",
    act: () => post("unmute", { pattern, id }),
  });
}

// `span` has two Unix times. The fields show them by the browser's clock.
export function mark(pattern, span) {
  const time = (name, timeS) => ({ name, type: "datetime-local", step: 1, required: "", value: localTime(timeS).slice(0, 19) });
  ask({
    title: "Mark this period?",
    text: "Nothing is learned from a fault or from maintenance, and a fault never becomes routine. "
      + "What was normal raises no alarm when it comes again.",
    verb: "Mark",
    fields: [
      ["It was", { name: "kind" }, ["fault", "maintenance", "normal"]],
      ["From", time("start", span[0])],
      ["To", time("end", span[1])],
      ["Of this stream, group, node or pattern", { name: "pattern", value: pattern, required: "", autocapitalize: "off" }],
      ["Note", { name: "note", maxlength: 500 }],
    ],
    act: ({ start, end, ...given }) => post("mark", { ...given, start: new Date(start).toISOString(), end: new Date(end).toISOString() }),
  });
}

export function unmark({ id, kind }) {
  ask({
    title: `Take back this mark of ${kind === "fault" ? "a fault" : kind}?`,
    text: "The period then counts like any other.",
    verb: "Take back",
    act: () => post("unmark", { id }),
  });
}

export function forget(name) {
  ask({
    title: `Forget ${plain(name)}?`,
    text: "It leaves this page, the metrics and the thresholds. Its readings can still be exported, "
      + "and it is learned anew if it sends again.",
    verb: "Forget",
    act: () => post("forget", { name }),
  });
}

export function reload() {
  ask({
    title: "Read the config again?",
    text: "What was learned is kept. A config with a fault is refused, and the present one runs on.",
    verb: "Reload",
    act: () => post("reload", {}),
  });
}

export function test() {
  ask({
    title: "Send each receiver a test message?",
    text: "It goes the way that an alarm does, and is tried again until it is taken.",
    verb: "Send",
    act: () => post("test", {}),
  });
}

export function backUp() {
  ask({
    title: "Back up now?",
    text: "This copies the journal and keys to dashboard-backup in fusion's state folder, in place of the last such copy. "
      + "Take it to another disk from there.",
    verb: "Back up",
    act: () => post("backup", {}),
  });
}

export function button(text, act, label = text) {
  const element = html("button", { type: "button", "aria-label": label }, text);
  element.addEventListener("click", act);
  return element;
}

// A button that a viewer does not see.
export const action = (...given) => Object.assign(button(...given), { className: "action" });

function ask({ title, text, verb, fields = [], act }) {
  setText(byId("dialog-title"), title);
  setText(byId("dialog-text"), text);
  setText(byId("dialog-error"), "");
  setText(confirm, verb);
  const field = (attributes, choices) => (choices ? html("select", attributes, ...choices.map((each) => html("option", {}, each))) : html("input", attributes));
  byId("dialog-fields").replaceChildren(...fields.map(([label, ...rest]) => html("label", {}, label, field(...rest))));
  send = act;
  dialog.showModal();
}

byId("dialog-cancel").addEventListener("click", () => dialog.close());
byId("dialog-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  confirm.disabled = true;
  try {
    await send(Object.fromEntries(new FormData(event.target)));
    dialog.close();
    refresh();
  } catch (error) {
    setText(byId("dialog-error"), error.message);
  }
  confirm.disabled = false;
});
