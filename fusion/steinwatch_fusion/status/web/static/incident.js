// One incident or routine change: what was read beside what was expected, its charts, and its form.

import { action } from "./actions.js";
import { get, post } from "./api.js";
import { Chart } from "./chart.js";
import { html, setText } from "./dom.js";
import { streamDrawing } from "./drawings.js";
import { count, digitsFor, duration, moment, number, onOrOff, plain, withUnit } from "./format.js";
import { around } from "./history.js";
import { link, refresh } from "./route.js";
import { rarityWords } from "./score.js";

const REPLOT_EVERY_MS = 5000;
const CHARTS = 2;
const WORDS = { change: "no alarm", past: "" };
const KINDS = {
  shift: "A step",
  drift: "A slow drift",
  spread: "A change in noise",
  pattern: "A change of rhythm",
};

export class Incident {
  #charts = new Map();

  // `charted` is for a page that has no charts of its own, and `alone` for the incident's own page.
  constructor(incident, plant, { charted, alone }) {
    Object.assign(this, { incident, plant, wantsPlot: charted && incident.id !== null, plottedMs: -Infinity });
    this.badge = html("span", { class: "badge" });
    this.plots = html("div", { class: "plots" });
    this.outcome = html("p", { role: "status" });
    this.form = this.#form();
    this.verdict = action("", () => this.#send(this.verdict, { normal: !this.incident.acknowledged.normal }));
    this.verdict.removeAttribute("aria-label");
    const streams = incident.streams.map((each) => ({ ...plant.stream(each.name), ...each }));
    const { machine } = streams[0] ?? {};
    for (const each of streams) each.title = each.machine === machine ? each.title : each.fullTitle;
    const what = incident.id === null ? "Past alarm" : `${incident.event === "change" ? "Change" : "Incident"} ${incident.id}`;
    const where = incident.group ?? machine?.name;
    const title = html("b", {}, where ? `${what} in ${plain(where)}` : what);
    const grave = incident.severity === "critical" ? html("span", { class: "badge" }, "critical") : "";
    const when = html("span", { class: "muted" }, moment(incident.found_s));
    const summary = html("summary", {}, title, this.badge, grave, when, html("div", { class: "moved" }, moved(incident, streams)));
    const target = incident.id === null ? machine && { ...machine.subject, ...around(incident) } : { incident: incident.id };
    const more = alone || !target ? "" : html("p", {}, link(target, "See it with the machine's other streams"));
    const body = [html("p", { class: "muted" }, story(incident)), table(incident, streams), this.plots, more, this.form, this.outcome, this.verdict];
    this.element = html("details", incident.id === null ? {} : { id: `incident-${incident.id}` }, summary, ...body);
    this.element.addEventListener("toggle", () => this.plot());
  }

  update(incident) {
    const { state, acknowledged, ended_s: ended } = (this.incident = incident);
    this.element.dataset.tone = state === "open" ? "alarm" : "off";
    setText(this.badge, WORDS[state] ?? (acknowledged?.normal ? "normal" : state));
    this.verdict.hidden = !acknowledged || !incident.may_be_normal;
    setText(this.verdict, acknowledged?.normal ? "Take that back" : "Call it normal");
    this.form.hidden = Boolean(acknowledged) || state in WORDS;
    this.outcome.className = "";
    setText(this.outcome, [ended && `It ended at ${moment(ended)}.`, acknowledged && answer(acknowledged)].filter(Boolean).join(" "));
  }

  // Readings go on arriving after the alarm, so the charts are drawn again until their span is past.
  async plot() {
    if (!this.element.open || !this.wantsPlot || performance.now() - this.plottedMs < REPLOT_EVERY_MS) return;
    this.plottedMs = Infinity; // one request at a time
    try {
      const excerpt = await get(`incidents/${this.incident.id}/readings`);
      this.wantsPlot = !excerpt.settled;
      const held = excerpt.streams.filter(({ least }) => least.some((value) => value !== null)).slice(0, CHARTS);
      if (!this.#charts.size) this.plots.replaceChildren(held.length ? "" : remark("The journal no longer holds these readings."));
      const incidents = [{ ...this.incident, streams: held.map(({ name }) => name) }];
      for (const history of held) this.#chart(history.name).show(streamDrawing(history, { incidents }, this.plant.stream(history.name)), { height: 90 });
    } catch (error) {
      if (!this.plots.children.length) this.plots.append(remark(error.message));
    }
    this.plottedMs = performance.now();
  }

  destroy() {
    for (const chart of this.#charts.values()) chart.destroy();
  }

  #chart(name) {
    if (!this.#charts.has(name)) {
      this.#charts.set(name, new Chart());
      this.#charts.get(name).title.append(link({ stream: name }, this.plant.stream(name).title));
      this.plots.append(this.#charts.get(name).element);
    }
    return this.#charts.get(name);
  }

  #form() {
    const note = html("input", { "aria-label": "Note", placeholder: "Note (optional)", maxlength: 500 });
    const button = html("button", { class: "primary" }, "Acknowledge");
    const verdict = (text, title, body) => {
      const element = action(text, () => this.#send(element, { note: note.value, ...body }));
      return Object.assign(element, { title });
    };
    const verdicts = [
      verdict("Call it a fault", "It was a true fault, and is never learned as normal", { fault: true }),
      verdict("Call it normal", "It was no fault, and the same thing shall not alarm again", { normal: true }),
    ];
    const form = html("form", { class: "action" }, note, button, ...(this.incident.may_be_normal ? verdicts : []));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#send(button, { note: note.value });
    });
    return form;
  }

  async #send(button, body) {
    button.disabled = true;
    try {
      await post(`incidents/${this.incident.id}/ack`, body);
      refresh();
    } catch (error) {
      this.outcome.className = "error";
      setText(this.outcome, `Not done: ${error.message}`);
    }
    button.disabled = false;
  }
}

const remark = (text) => html("p", { class: "empty" }, text);
const amount = (value, { shift, unit, isSwitch }) => (isSwitch && onOrOff(value)) || withUnit(number(value, digitsFor(value, shift)), unit);

function movement(kind, stream) {
  const { title, shift, spread, value, expected, unit, isSwitch } = stream;
  if (kind === "limit") return `${title} ${shift > 0 ? "above" : "below"} its limit of ${withUnit(number(expected, 12), unit)}`;
  if (spread) return `${title} swings ${number(spread, 2)} times as much as usual`;
  if (isSwitch) return `${title} ${onOrOff(value) ? `is ${onOrOff(value)}` : `is ${shift > 0 ? "on" : "off"} more than usual`}`;
  return `${title} ${withUnit(number(Math.abs(shift)), unit)} too ${shift > 0 ? "high" : "low"}`;
}

function moved({ kind, stream_count: total }, streams) {
  const named = streams.slice(0, 2).map((stream) => movement(kind, stream));
  return named.join(", ") + (total > named.length ? ` and ${total - named.length} more` : "");
}

function story({ kind, began_s: began, found_s: found, once_in_s: onceInS, recurrence, reason }) {
  return [
    kind === "limit" ? `It passed the limit at ${moment(began)}.` : `${KINDS[kind] ?? KINDS.shift} that began about ${moment(began)}, found ${found > began ? `${duration(found - began)} later` : "at once"}.`,
    onceInS && `By chance it would come ${rarityWords(Math.log(onceInS))}.`,
    recurrence && `It has happened ${recurrence === 1 ? "once" : count(recurrence, "time")} before.`,
    reason && `It is no alarm, since ${plain(reason)}.`,
  ].filter(Boolean).join(" ");
}

function answer({ normal, fault, by, time_s: timeS, note }) {
  const verb = normal ? "Called normal" : fault ? "Called a fault" : "Acknowledged";
  return `${verb} at ${moment(timeS)}${by ? ` by ${plain(by)}` : ""}${note ? `: ${plain(note)}` : "."}`;
}

function table({ kind }, streams) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const rows = streams.map((each) => row("td", [link({ stream: each.name }, each.title), amount(each.expected, each), amount(each.value, each)]));
  const head = html("thead", {}, row("th", ["Stream", kind === "limit" ? "Limit" : "Expected", "Read"]));
  // An alarm of an earlier release has only its shifts.
  return streams.some(({ value }) => value != null) ? html("table", {}, head, html("tbody", {}, ...rows)) : "";
}
