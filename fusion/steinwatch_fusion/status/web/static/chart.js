// A stream over time, drawn by uPlot: what was read, the expected band, limits, incidents and mutes.

import { html, setText } from "./dom.js";
import { digitsFor, moment, number, plain, withUnit } from "./format.js";

const GAP_IN_USUAL_STEPS = 5;
const AXIS_FONT = "11px system-ui, sans-serif";
const DARK = matchMedia("(prefers-color-scheme: dark)");
const [LEAST, MOST, LOW, HIGH] = [1, 2, 3, 4];
// For uPlot: the least step, the label, and the labels where the year or the day changes.
const TIME_LABELS = [
  [86400 * 28, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{mm}:{ss}.{fff}", "\n{D} {MMM}", null, null, null, null, null, 1],
];

const theme = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
// A theme's colour may have three digits or six.
const tint = (name, alpha) => theme(name).replace(/^#(.)(.)(.)$/, "#$1$1$2$2$3$3") + alpha;

export class Chart {
  #plot = null;
  #history = null;
  #box = html("div", { class: "chart", role: "img" });
  #readout = html("p", { class: "readout" });
  #redraw = () => this.#plot?.redraw();
  element = html("div", {}, this.#box, this.#readout);

  constructor(height, onZoom = null) {
    this.height = height;
    this.onZoom = onZoom;
    new ResizeObserver(() => requestAnimationFrame(() => this.#fit())).observe(this.#box);
    DARK.addEventListener("change", this.#redraw);
  }

  // `history` is what the server gives, and may have `incidents`, `marks` and `mutes`.
  show(history) {
    if (!window.uPlot) {
      setText(this.#readout, "Charts need the extra: pip install 'steinwatch[web]'");
      return;
    }
    this.#history = history;
    const times = history.least.map((_, i) => history.first_s + i * history.step_s);
    const data = [times, ...["least", "most", "low", "high"].map((key) => bridged(history[key]))];
    this.#box.setAttribute("aria-label", `${plain(history.name)}: ${this.#extent()}`);
    if (this.#plot) this.#plot.setData(data);
    else this.#plot = new uPlot(this.#options(), data, this.#box);
    this.#point(this.#plot.cursor.idx);
  }

  destroy() {
    DARK.removeEventListener("change", this.#redraw);
    this.#plot?.destroy();
    this.#plot = null;
  }

  #fit() {
    const width = this.#box.clientWidth;
    if (width && this.#plot && width !== this.#plot.width) this.#plot.setSize({ width, height: this.height });
  }

  #options() {
    const line = { stroke: () => theme("line"), width: 1 };
    const axis = { stroke: () => theme("muted"), font: AXIS_FONT, grid: line, ticks: { ...line, size: 4 }, gap: 3 };
    const read = { stroke: () => theme("accent"), width: 1.2, points: { show: false, size: 4, filter: lonePoints } };
    const edge = { stroke: "transparent", points: { show: false } };
    return {
      width: this.#box.clientWidth || 300,
      height: this.height,
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: Boolean(this.onZoom), setScale: false, dist: 5 } },
      scales: { x: { range: () => this.#history.span }, y: { range: (_, low, high) => this.#range(low, high) } },
      axes: [
        { ...axis, size: 38, space: 70, values: TIME_LABELS },
        { ...axis, space: this.height > 200 ? 40 : 22, values: (_, splits) => this.#labels(splits), size: (_, labels) => widthOf(labels) },
      ],
      series: [{}, read, { ...read }, edge, { ...edge }],
      bands: [
        { series: [MOST, LEAST], fill: () => tint("accent", "80") },
        { series: [HIGH, LOW], fill: () => tint("ok", "2b") },
      ],
      hooks: {
        draw: [(plot) => this.#annotate(plot)],
        setCursor: [(plot) => this.#point(plot.cursor.idx)],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  #range(low, high) {
    const all = [low, high, ...Object.values(this.#history.limits)].filter((value) => value != null);
    if (!all.length) return [0, 1];
    const [least, most] = [Math.min(...all), Math.max(...all)];
    // uPlot finds no ticks in a range that is lost in the rounding of its ends.
    const margin = Math.max(0.08 * (most - least), 1e-9 * Math.abs(most)) || 1;
    return most > least ? [least - margin, most + margin] : [least - (Math.abs(least) / 10 || 1), most + (Math.abs(most) / 10 || 1)];
  }

  #labels(splits) {
    return splits.map((value) => withUnit(number(value, 12), this.#history.unit));
  }

  #annotate(plot) {
    const { ctx: pen, bbox: box } = plot;
    const shade = (from, to, colour) => {
      const [left, right] = [from, to].map((time) => plot.valToPos(time, "x", true));
      pen.fillStyle = colour;
      pen.fillRect(left, box.top, Math.max(right - left, 1.5 * devicePixelRatio), box.height);
    };
    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.clip();
    for (const mark of this.#history.marks ?? []) shade(mark.start, mark.end, tint("warn", "30"));
    for (const mute of this.#history.mutes ?? []) shade(mute.from_s, mute.until_s, tint("muted", "30"));
    for (const { state, began_s: began, found_s: found, ended_s: ended, lasts } of this.#history.incidents ?? []) {
      const colour = state === "change" ? "muted" : "alarm";
      shade(began, ended ?? (lasts ? Math.max(found, Date.now() / 1000) : found), tint(colour, "20"));
      shade(found, found, tint(colour, "b0"));
    }
    pen.strokeStyle = pen.fillStyle = theme("warn");
    pen.lineWidth = devicePixelRatio;
    pen.setLineDash([5 * devicePixelRatio, 4 * devicePixelRatio]);
    pen.font = AXIS_FONT.replace("11", 11 * devicePixelRatio);
    pen.textAlign = "left";
    for (const [side, limit] of Object.entries(this.#history.limits)) {
      const y = plot.valToPos(limit, "y", true);
      pen.stroke(new Path2D(`M${box.left} ${y}h${box.width}`));
      pen.textBaseline = side === "above" ? "top" : "bottom";
      const gap = 3 * devicePixelRatio;
      pen.fillText(`limit ${this.#labels([limit])}`, box.left + gap, side === "above" ? y + gap : y - gap);
    }
    pen.restore();
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 0) this.onZoom?.([left, left + width].map((x) => plot.posToVal(x, "x")));
  }

  #point(index) {
    const { least, most, low, high, first_s: first, step_s: step } = this.#history;
    const near = index == null ? undefined : [0, -1, 1, -2, 2, -3, 3].map((n) => index + n).find((i) => least[i] != null);
    if (near === undefined) return setText(this.#readout, this.#extent());
    const expected = low[near] == null || high[near] == null ? "" : `, expected ${this.#between(low[near], high[near])}`;
    setText(this.#readout, `${moment(first + near * step)}: read ${this.#between(least[near], most[near])}${expected}`);
  }

  #extent() {
    const [least, most] = ["least", "most"].map((key) => this.#history[key].filter((value) => value !== null));
    return least.length ? `Read ${this.#between(Math.min(...least), Math.max(...most))}` : "No readings in this stretch";
  }

  #between(low, high) {
    const { min, max } = this.#plot?.scales.y ?? {};
    const digits = digitsFor(Math.max(-low, high), (max - min) / 2 || high - low);
    return withUnit([...new Set([low, high].map((value) => number(value, digits)))].join(" to "), this.#history.unit);
  }
}

// uPlot joins a line across `undefined` and breaks it at null. Only a wait far over the usual is a break.
function bridged(values) {
  const read = [...values.keys()].filter((i) => values[i] !== null);
  const steps = read.slice(1).map((i, n) => i - read[n]);
  const longest = GAP_IN_USUAL_STEPS * ([...steps].sort((a, b) => a - b)[steps.length >> 1] ?? 0);
  const joined = [...values];
  steps.forEach((step, n) => step <= longest && joined.fill(undefined, read[n] + 1, read[n + 1]));
  return joined;
}

// A reading between two breaks is on no line, and gets a dot.
function lonePoints(plot, series) {
  const values = plot.data[series];
  return [...values.keys()].filter((i) => values[i] != null && (i ? values[i - 1] : null) === null && (i + 1 < values.length ? values[i + 1] : null) === null);
}

const widthOf = (labels) => 12 + 6.5 * Math.max(4, ...(labels ?? []).map((label) => label.length));
