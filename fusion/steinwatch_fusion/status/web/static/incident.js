// One incident or routine change: what was read beside what was expected, its charts, and its form.

import { get, post } from "./api.js";
import { Chart } from "./chart.js";
import { html, setText } from "./dom.js";
import { digitsFor, duration, moment, number, plain, signed, withUnit } from "./format.js";
import { link, refresh } from "./route.js";

const REPLOT_EVERY_MS = 5000;
const CHART_HEIGHT = 120;
const TONES = { open: "alarm", recovered: "ok" };
const KINDS = {
  shift: "A step",
  drift: "A slow drift",
  spread: "A change in noise",
  pattern: "A change of rhythm",
  limit: "A passing of a limit",
};

export class Incident {
  #charts = new Map();

  constructor(incident) {
    this.incident = incident;
    this.wantsPlot = true;
    this.plottedMs = -Infinity;
    this.badge = html("span", { class: "badge" });
    this.plots = html("div", { class: "plots" });
    this.outcome = html("p", { role: "status" });
    this.form = this.#form();
    this.verdict = html("button", { type: "button" });
    this.verdict.addEventListener("click", () => this.#send(this.verdict, { normal: !this.incident.acknowledged.normal }));
    const where = incident.group ? ` in ${plain(incident.group)}` : "";
    const title = html("b", {}, `${incident.event === "change" ? "Change" : "Incident"} ${incident.id}${where}`);
    const when = html("span", { class: "muted" }, moment(incident.found_s));
    const summary = html("summary", {}, title, this.badge, when, html("div", { class: "moved" }, moved(incident)));
    const body = [html("p", { class: "muted" }, story(incident)), table(incident), this.plots, this.form, this.outcome, this.verdict];
    this.element = html("details", { id: `incident-${incident.id}` }, summary, ...body);
    this.element.addEventListener("toggle", () => this.plot());
  }

  update(incident) {
    const { state, acknowledged } = (this.incident = incident);
    this.element.dataset.tone = TONES[state] ?? "off";
    setText(this.badge, state === "change" ? "no alarm" : acknowledged?.normal ? "normal" : state);
    this.verdict.hidden = !acknowledged || !incident.may_be_normal;
    setText(this.verdict, acknowledged?.normal ? "Take that back" : "Call it normal");
    this.form.hidden = Boolean(acknowledged) || state === "change";
    if (acknowledged) {
      const note = acknowledged.note ? `: ${plain(acknowledged.note)}` : "";
      this.outcome.className = "";
      setText(this.outcome, `${acknowledged.normal ? "Called normal" : acknowledged.fault ? "Called a fault" : "Acknowledged"} at ${moment(acknowledged.time_s)}${note}`);
    }
  }

  // Readings go on arriving after the alarm, so the charts are drawn again until their span is past.
  async plot() {
    if (!this.element.open || !this.wantsPlot || performance.now() - this.plottedMs < REPLOT_EVERY_MS) return;
    this.plottedMs = Infinity; // one request at a time
    try {
      const excerpt = await get(`incidents/${this.incident.id}/readings`);
      this.wantsPlot = !excerpt.settled;
      const held = excerpt.streams.filter(({ least }) => least.some((value) => value !== null));
      if (!this.#charts.size) this.plots.replaceChildren(held.length ? "" : remark("The journal no longer holds these readings."));
      for (const history of held) this.#chart(history.name).show({ ...history, incidents: [this.incident] });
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
      this.#charts.set(name, new Chart(CHART_HEIGHT));
      this.plots.append(html("figure", {}, html("figcaption", {}, link("stream", name)), this.#charts.get(name).element));
    }
    return this.#charts.get(name);
  }

  #form() {
    const note = html("input", { "aria-label": "Note", placeholder: "Note (optional)", maxlength: 500 });
    const button = html("button", { class: "primary" }, "Acknowledge");
    const normal = html("button", { type: "button", title: "It was no fault, and the same thing shall not alarm again" }, "Call it normal");
    normal.addEventListener("click", () => this.#send(normal, { note: note.value, normal: true }));
    const form = html("form", {}, note, button, this.incident.may_be_normal ? normal : "");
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
const difference = ({ shift, spread, unit }) => (spread ? `swings ×${number(spread, 2)}` : withUnit(signed(shift), unit));
const passing = ({ shift, expected, unit }) => `${shift > 0 ? "above" : "below"} its limit of ${withUnit(number(expected, 12), unit)}`;

function moved({ kind, streams, stream_count: total }) {
  const named = streams.slice(0, 2).map((stream) => `${plain(stream.name)} ${(kind === "limit" ? passing : difference)(stream)}`);
  return named.join(", ") + (total > named.length ? ` and ${total - named.length} more` : "");
}

function story({ kind, began_s: began, found_s: found, detector, statistic, threshold }) {
  const delay = found > began ? `${duration(found - began)} later` : "at once";
  const evidence = kind === "limit" ? "" : ` (${detector}: ${number(statistic)} over ${number(threshold)})`;
  return `${KINDS[kind] ?? KINDS.shift} that began about ${moment(began)}, found ${delay}${evidence}.`;
}

function table({ kind, streams }) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const rows = streams.map(({ name, shift, value, expected, unit }) => {
    const amounts = [expected, value].map((amount) => withUnit(number(amount, digitsFor(amount, shift)), unit));
    return row("td", [link("stream", name), ...amounts]);
  });
  const head = html("thead", {}, row("th", ["Stream", kind === "limit" ? "Limit" : "Expected", "Read"]));
  // An alarm of an earlier release has only its shifts.
  return streams.some(({ value }) => value != null) ? html("table", {}, head, html("tbody", {}, ...rows)) : "";
}
