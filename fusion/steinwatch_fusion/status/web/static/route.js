// Which page is shown, and over what time. It is all after the address's #, so a link to it needs no request.

import { html } from "./dom.js";
import { plain } from "./format.js";

const PAGES = { incident: "incident", stream: "stream", group: "machine", node: "machine" };

// `subject` is what the server is asked about, as `{ group: "pump1" }`. `stretch` has `last`, or `from` and `to`.
export function currentRoute() {
  const given = new URLSearchParams(location.hash.slice(1));
  const kind = Object.keys(PAGES).find((key) => given.has(key));
  if (!kind) return { page: "overview", subject: {}, stretch: {} };
  const stretch = Object.fromEntries([...given].filter(([key]) => ["last", "from", "to"].includes(key)));
  return { page: PAGES[kind], kind, name: given.get(kind), subject: { [kind]: given.get(kind) }, stretch };
}

export const href = (subject) => `#${new URLSearchParams(subject)}`;

// A name is never cut short, as that could make two alike. It wraps, by preference after a slash.
export const wrapped = (name) => plain(name).split(/(?<=\/)/).flatMap((part) => [part, html("wbr")]);

export const link = (subject, text) => html("a", { href: href(subject) }, ...wrapped(text));

// Ask for the state now, and not at the next turn.
export const refresh = () => dispatchEvent(new Event("refresh"));

// A new stretch of time is no new page.
let shown = href(currentRoute().subject);
addEventListener("hashchange", () => {
  if (shown !== (shown = href(currentRoute().subject))) dispatchEvent(new Event("newpage"));
});
