// Who is told of alarms, and the actions on fusion as a whole.

import { backUp, reload, test } from "./actions.js";
import { byId, html, setChildren } from "./dom.js";
import { plain, whole } from "./format.js";

export function showUpkeep({ receivers }) {
  const lines = receivers.map(({ kind, server, delivered, rejected, error }) => {
    const outcome = [`${whole(delivered)} delivered`, rejected && `${whole(rejected)} given up`, error && "failing"];
    return html("li", error ? { class: "error" } : {}, plain(`The ${kind} at ${server}: ${outcome.filter(Boolean).join(", ")}`));
  });
  setChildren(byId("receivers"), lines.length ? lines : [html("li", { class: "muted" }, "No receiver is set, so alarms reach no phone.")]);
  byId("test").hidden = !lines.length;
}

for (const [id, act] of Object.entries({ test, reload, backup: backUp })) byId(id).addEventListener("click", act);
