// Each detector's statistic against its threshold, over the last minutes.

import { byId, html, setChildren } from "./dom.js";
import { clock, number } from "./format.js";
import { Plot } from "./plot.js";

const HEADROOM = 1.25; // the scale follows the threshold, so that one huge statistic does not flatten the rest

export function showDetectors(live) {
  const history = live.history.filter((entry) => entry.thresholds.some((threshold) => threshold !== null));
  const span = history.length ? [history[0].time_s, history.at(-1).time_s] : [];
  const rows = history.length ? live.detectors.map((detector, i) => row(detector, i, live.history, span)) : [];
  byId("detectors-empty").hidden = rows.length > 0;
  setChildren(byId("detectors"), rows);
  setChildren(byId("detectors-axis"), span.map((time) => html("span", {}, clock(time))));
}

function row(detector, i, history, span) {
  const series = (key) => history.map((entry) => [entry.time_s, entry[key][i] ?? null]);
  const thresholds = series("thresholds");
  // With no threshold, the detector was not running.
  const statistics = series("statistics").map(([time, value], n) => [time, thresholds[n][1] === null ? null : value]);
  const top = HEADROOM * Math.max(1, ...thresholds.map(([, value]) => value));
  const bottom = Math.max(-top, Math.min(0, ...statistics.map(([, value]) => value)));
  const plot = new Plot(`${detector.name} against its threshold`, span, [bottom, top]);
  const over = statistics.map(([, value], n) => value !== null && value > thresholds[n][1]);
  statistics.forEach(([time], n) => {
    if (over[n] && !over[n - 1]) plot.mark(time);
  });
  plot.line(thresholds, "threshold").line(statistics, "series");
  const now = detector.statistic === null ? "–" : number(Math.round(detector.statistic * 10) / 10);
  const reading = html("div", {}, html("b", {}, now), html("span", { class: "muted" }, ` / ${number(detector.threshold)}`));
  return html("div", { class: "strip" }, html("div", {}, html("div", { class: "name" }, detector.name), reading), plot.element);
}
