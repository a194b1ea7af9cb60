// What comes from the journal: the list of incidents, and the log of health events and notices.

import { get } from "./api.js";
import { byId, html, setChildren } from "./dom.js";
import { moment, plain } from "./format.js";
import { Incident } from "./incident.js";

const PAGE = 20;
const list = byId("incidents");

let cards = new Map();
let wanted = innerWidth > 900 ? 6 : 3; // on a phone, the rest of the page comes after this list
let loaded = null;

export function showOlder() {
  wanted += PAGE;
}

export async function showJournal(live, refresh) {
  setChildren(byId("notes"), live.notes.map((note) => html("li", {}, plain(note))));
  // The day is in here because times lose their date while they are today's.
  const version = `${live.journal_version} ${wanted} ${new Date().toDateString()}`;
  if (version !== loaded) {
    const journal = await get(`journal?incidents=${wanted}`);
    loaded = version;
    showIncidents(journal, refresh);
    const line = ({ time_s: time, text }) => html("li", {}, html("time", { class: "muted" }, moment(time)), text);
    setChildren(byId("log"), journal.log.map(line));
  }
  for (const card of cards.values()) card.plot();
}

function showIncidents({ incidents, more }, refresh) {
  const before = cards;
  cards = new Map();
  incidents.forEach((incident, i) => {
    const key = `${incident.id} ${incident.raised_s}`;
    const card = before.get(key) ?? new Incident(incident, refresh);
    if (i === 0 && !before.has(key)) {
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
  byId("incidents-empty").hidden = incidents.length > 0;
  byId("older").hidden = !more;
}
