// What an operator can do. Each action asks first, and shows fusion's reason if it is refused.

import { post } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { plain } from "./format.js";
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

function ask({ title, text, verb, fields = [], act }) {
  setText(byId("dialog-title"), title);
  setText(byId("dialog-text"), text);
  setText(byId("dialog-error"), "");
  setText(confirm, verb);
  byId("dialog-fields").replaceChildren(...fields.map(([label, input]) => html("label", {}, label, html("input", input))));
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
