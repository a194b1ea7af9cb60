// Which page is shown. It is named after the address's #, so a link to it works and needs no request.

import { html } from "./dom.js";
import { plain } from "./format.js";

export function currentRoute() {
  const given = new URLSearchParams(location.hash.slice(1));
  const page = ["stream", "group"].find((key) => given.has(key));
  return page ? { page, [page]: given.get(page) } : { page: "overview" };
}

export const href = (subject) => `#${new URLSearchParams(subject)}`;

// A name is never cut short, as that could make two alike. It wraps, by preference after a slash.
export const wrapped = (name) => plain(name).split(/(?<=\/)/).flatMap((part) => [part, html("wbr")]);

export const link = (page, name) => html("a", { href: href({ [page]: name }) }, ...wrapped(name));

// Ask for the state now, and not at the next turn.
export const refresh = () => dispatchEvent(new Event("refresh"));
