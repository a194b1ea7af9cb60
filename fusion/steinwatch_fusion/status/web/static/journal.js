// What comes from the journal: the incidents of the page's subject, their search, and the log.

import { get } from "./api.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { moment, plain, whole } from "./format.js";
import { Incident } from "./incident.js";
import { refresh } from "./route.js";
import { showTrail } from "./subject.js";

const PAGE = 20;
const FIRST_FEW = innerWidth > 900 ? 6 : 3; // on a phone, the rest of the page comes after this list
const list = byId("incidents");
const search = byId("incident-search");
const changes = byId("changes");

let cards = new Map();
let wanted = FIRST_FEW;
let loaded = null;

export async function showJournal({ page, subject }, live, plant) {
  setChildren(byId("notes"), live.notes.map((note) => html("li", {}, forPeople(note, plant))));
  const query = { incidents: wanted, words: search.value.trim(), changes: changes.checked, ...subject };
  // The day is in here because times lose their date while they are today's.
  const version = JSON.stringify([live.journal_version, live.archive?.revision, query, new Date().toDateString()]);
  if (version !== loaded) {
    const journal = await get("journal", query);
    loaded = version;
    showIncidents(journal, page, plant);
    const none = page === "incident" ? "The journal holds no incident of this number." : "None so far.";
    setText(byId("incidents-empty"), query.words ? "None has all of these words." : none);
    if (page === "incident") showTrail(plant.stream(journal.incidents[0]?.streams[0]?.name ?? "").machine);
    setChildren(byId("log"), journal.log.map((each) => line(each, plant)));
  }
  for (const card of cards.values()) card.plot();
}

// The journal's lines are the terminal's too, and have raw names and UTC.
function forPeople(text, plant) {
  return plain(text)
    .replace(/\b\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => (Date.parse(time) ? moment(Date.parse(time) / 1000) : time))
    .replace(/[^\s,:/]+\/[^\s,:]+/g, (name) => plant.stream(name).fullTitle);
}

function line({ time_s: time, text, times }, plant) {
  const again = times > 1 ? html("span", { class: "muted" }, ` (${whole(times)} times)`) : "";
  return html("li", {}, html("time", { class: "muted" }, moment(time)), forPeople(text, plant), again);
}

function showIncidents({ incidents, more }, page, plant) {
  const before = cards;
  cards = new Map();
  incidents.forEach((incident, i) => {
    const key = JSON.stringify([page, incident.id, incident.raised_s, incident.time, incident.streams.map(({ name }) => plant.stream(name).fullTitle), incident.detector]);
    const card = before.get(key) ?? new Incident(incident, plant, { charted: page === "overview", alone: page === "incident" });
    if (i === 0 && (incident.state === "open" || page === "incident") && !before.has(key)) {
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
addEventListener("newpage", () => {
  wanted = FIRST_FEW;
  search.value = "";
});
