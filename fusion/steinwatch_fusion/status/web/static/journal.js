// What comes from the journal: the incidents of the page's subject, their search, and the log.

import { get } from "./api.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { moment, plain, whole } from "./format.js";
import { Incident } from "./incident.js";
import { refresh } from "./route.js";

const PAGE = 20;
const FIRST_FEW = innerWidth > 900 ? 6 : 3; // on a phone, the rest of the page comes after this list
const list = byId("incidents");
const search = byId("incident-search");
const changes = byId("changes");

let cards = new Map();
let wanted = FIRST_FEW;
let loaded = null;

export async function showJournal({ stream, group }, live) {
  setChildren(byId("notes"), live.notes.map((note) => html("li", {}, plain(note))));
  const query = { incidents: wanted, words: search.value.trim(), changes: changes.checked, stream, group };
  // The day is in here because times lose their date while they are today's.
  const version = JSON.stringify([live.journal_version, query, new Date().toDateString()]);
  if (version !== loaded) {
    const journal = await get("journal", query);
    loaded = version;
    showIncidents(journal);
    setText(byId("incidents-empty"), query.words ? "None has all of these words." : "None so far.");
    setChildren(byId("log"), journal.log.map(line));
  }
  for (const card of cards.values()) card.plot();
}

function line({ time_s: time, text, times }) {
  const again = times > 1 ? html("span", { class: "muted" }, ` (${whole(times)} times)`) : "";
  return html("li", {}, html("time", { class: "muted" }, moment(time)), text, again);
}

function showIncidents({ incidents, more }) {
  const before = cards;
  cards = new Map();
  incidents.forEach((incident, i) => {
    const key = `${incident.id} ${incident.raised_s}`;
    const card = before.get(key) ?? new Incident(incident);
    if (i === 0 && incident.state === "open" && !before.has(key)) {
      // The newest unfolds, and folds the others unless a note is being typed in one.
      for (const other of before.values()) other.element.open &&= other.element.contains(document.activeElement);
      card.element.open = true;
    }
    card.update(incident);
    cards.set(key, card);
    // Cards that stay in place are not touched, which keeps the cursor in a note.
    if (list.children[i] !== card.element) list.insertBefore(card.element, list.children[i] ?? null);
  });
  while (list.children.length > incidents.length) list.lastElementChild.remove();
  for (const [key, card] of before) if (!cards.has(key)) card.destroy();
  byId("incidents-empty").hidden = incidents.length > 0;
  byId("older").hidden = !more;
}

byId("older").addEventListener("click", () => {
  wanted += PAGE;
  refresh();
});
for (const field of [search, changes]) field.addEventListener("input", refresh);
addEventListener("hashchange", () => {
  wanted = FIRST_FEW;
  search.value = "";
});
