// One incident: what moved, a plot of it, and the form that acknowledges it.

import { get, post } from "./api.js";
import { html, setText } from "./dom.js";
import { clock, duration, moment, number, plain, signed } from "./format.js";
import { Plot } from "./plot.js";

const REPLOT_EVERY_MS = 5000;
const GAP_IN_USUAL_STEPS = 5;

export class Incident {
  constructor(incident, onAcknowledged) {
    this.incident = incident;
    this.wantsPlot = true;
    this.plottedMs = -Infinity;
    this.badge = html("span", { class: "badge" });
    this.plots = html("div", { class: "plots" });
    this.outcome = html("p", { role: "status" });
    this.form = this.#form(onAcknowledged);
    const title = html("b", {}, `Incident ${incident.id}`);
    const when = html("span", { class: "muted" }, moment(incident.found_s));
    const summary = html("summary", {}, title, this.badge, when, html("div", { class: "moved" }, moved(incident)));
    const body = [html("p", { class: "muted" }, story(incident)), this.plots, this.form, this.outcome];
    this.element = html("details", { id: `incident-${incident.id}` }, summary, ...body);
    this.element.addEventListener("toggle", () => this.plot());
  }

  update({ state, acknowledged }) {
    this.element.dataset.state = state;
    setText(this.badge, state);
    this.form.hidden = Boolean(acknowledged);
    if (acknowledged) {
      const note = acknowledged.note ? `: ${plain(acknowledged.note)}` : "";
      this.outcome.className = "";
      setText(this.outcome, `Acknowledged at ${moment(acknowledged.time_s)}${note}`);
    }
  }

  // Readings go on arriving after the alarm, so the plot is drawn again until its span is past.
  async plot() {
    if (!this.element.open || !this.wantsPlot || performance.now() - this.plottedMs < REPLOT_EVERY_MS) return;
    this.plottedMs = Infinity; // one request at a time
    try {
      const excerpt = await get(`incidents/${this.incident.id}/readings`);
      this.wantsPlot = !excerpt.settled;
      this.plots.replaceChildren(...plots(this.incident, excerpt));
    } catch (error) {
      if (!this.plots.children.length) this.plots.append(html("p", { class: "empty" }, error.message));
    }
    this.plottedMs = performance.now();
  }

  #form(onAcknowledged) {
    const note = html("input", { "aria-label": "Note", placeholder: "Note (optional)", maxlength: 500 });
    const button = html("button", { class: "primary" }, "Acknowledge");
    const form = html("form", {}, note, button);
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      button.disabled = true;
      try {
        await post(`incidents/${this.incident.id}/ack`, { note: note.value });
        onAcknowledged();
      } catch (error) {
        this.outcome.className = "error";
        setText(this.outcome, `Not acknowledged: ${error.message}`);
      }
      button.disabled = false;
    });
    return form;
  }
}

function moved({ streams, stream_count: total }) {
  const named = streams.slice(0, 2).map(({ name, shift }) => `${plain(name)} ${signed(shift)}`);
  return named.join(", ") + (total > named.length ? ` and ${total - named.length} more` : "");
}

function story({ began_s: began, found_s: found, detector, statistic, threshold }) {
  const delay = found > began ? `${duration(found - began)} later` : "at once";
  return `Began about ${moment(began)}, found ${delay} by ${detector}: ${number(statistic)} over ${number(threshold)}.`;
}

function plots(incident, { streams }) {
  const held = streams.filter(({ points }) => points.length);
  if (!held.length) return [html("p", { class: "empty" }, "The journal no longer holds these readings.")];
  const start = Math.min(incident.began_s, ...held.map(({ points }) => points[0][0]));
  const end = Math.max(incident.found_s, ...held.map(({ points }) => points.at(-1)[0]));
  const strips = held.map((stream) => strip(incident, stream, [start, end]));
  const time = end - start > 43200 ? moment : clock;
  const labels = [time(start), "shaded: change to alarm", time(end)].map((text) => html("span", {}, text));
  return [...strips, html("div", { class: "axis" }, ...labels)];
}

function strip(incident, { name, shift, points }, span) {
  const values = points.map(([, value]) => value);
  const range = [Math.min(...values), Math.max(...values)];
  const steps = points.slice(1).map(([time], i) => time - points[i][0]).sort((a, b) => a - b);
  const longestGap = Math.max(GAP_IN_USUAL_STEPS * (steps[steps.length >> 1] ?? 0), (span[1] - span[0]) / 50);
  const plot = new Plot(`${plain(name)} around the incident`, span, range)
    .band(incident.began_s, incident.found_s)
    .mark(incident.found_s)
    .line(points, "series", longestGap);
  // Enough digits to tell the two ends apart, as with a pressure near 101,325.
  const ratio = Math.max(...range.map(Math.abs)) / (range[1] - range[0]);
  const digits = Number.isFinite(ratio) ? Math.min(Math.max(Math.ceil(Math.log10(ratio)) + 2, 3), 12) : 6;
  const extent = html("span", { class: "muted" }, range.map((end) => number(end, digits)).join(" to "));
  const caption = html("figcaption", {}, html("span", { class: "name" }, plain(name)), html("b", {}, signed(shift)), extent);
  return html("figure", {}, caption, plot.element);
}
