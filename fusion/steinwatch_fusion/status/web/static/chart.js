// One panel over time, drawn by Plotly. Its words are the page's own elements, so no name ever reaches Plotly.

import { html, setText } from "./dom.js";
import { localTime } from "./format.js";

const [LEFT_PX, RIGHT_PX, EDGE_PX, TIMES_PX] = [58, 6, 5, 34];
const DARK = matchMedia("(prefers-color-scheme: dark)");
const TIME_LABELS = [[1000, "%H:%M:%S.%L"], [60e3, "%H:%M:%S\n%-d %b"], [86400e3, "%H:%M\n%-d %b"], [28 * 86400e3, "%-d %b\n%Y"], [null, "%b\n%Y"]];

let library = null;

// It is 5 MB, so it is fetched only for the first chart. A failed import is remembered under its address.
export function plotly() {
  library ??= import(`../plotly.js#${Date.now()}`).then(() => window.Plotly, (error) => {
    library = null;
    throw error;
  });
  return library;
}

const style = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

// A layer is `{ points, colour }`, with `fill` (an opacity) or `width` and `dash`. A null among the points breaks it.
function trace({ points, colour, fill, width = 0, dash, dots }) {
  const [x, y] = [points.map((point) => point && localTime(point[0])), points.map((point) => point && point[1])];
  const [solid, alpha] = [style(colour), Math.round(255 * fill).toString(16).padStart(2, "0")];
  const area = fill && { fill: "toself", fillcolor: solid + alpha };
  return { x, y, mode: dots ? "markers" : "lines", marker: { color: solid, size: 4 }, line: { color: solid, width, dash }, ...area };
}

export class Chart {
  #drawing = null;
  #near = false;
  #due = false;
  #box = html("div", { class: "chart", role: "img" });
  #readout = html("span", { class: "readout" });
  #observers = [
    new IntersectionObserver((seen) => ((this.#near = seen.at(-1).isIntersecting), this.#draw()), { rootMargin: "300px" }),
    new ResizeObserver(() => this.#redraw()),
  ];
  #redraw = () => ((this.#due = true), this.#draw());
  title = html("span", { class: "title" });
  over = html("div", { class: "over" }); // lies on the plotted area, for links and the pointer's line
  element = html("figure", {}, html("figcaption", {}, this.title, this.#readout), html("div", { class: "frame" }, this.#box, this.over));

  // `onDrag` gets the two times of a drag. `onPoint` gets the pointer's time, or null.
  constructor({ onDrag = null, onPoint = (timeS) => this.point(timeS) } = {}) {
    this.onDrag = onDrag;
    for (const observer of this.#observers) observer.observe(this.#box);
    DARK.addEventListener("change", this.#redraw);
    for (const type of ["pointermove", "pointerdown"]) this.#box.addEventListener(type, (event) => onPoint(this.#timeAt(event.clientX)));
    this.#box.addEventListener("mouseleave", () => onPoint(null));
  }

  // `drawing` is from drawings.js. `times` says whether the time axis has labels.
  show(drawing, { height, times = true }) {
    this.#drawing = { ...drawing, height, bottom: times ? TIMES_PX : EDGE_PX, times };
    this.#box.style.height = `${height + EDGE_PX + this.#drawing.bottom}px`;
    this.over.style.inset = `${EDGE_PX}px ${RIGHT_PX}px ${this.#drawing.bottom}px ${LEFT_PX}px`;
    if (!this.over.classList.contains("pointed")) this.point(null);
    this.#redraw();
  }

  point(timeS) {
    if (!this.#drawing) return;
    const { span: [from, to], summary, at } = this.#drawing;
    this.over.classList.toggle("pointed", timeS !== null);
    this.over.style.setProperty("--at", `${(100 * (timeS - from)) / (to - from)}%`);
    setText(this.#readout, timeS === null ? summary : at(timeS));
  }

  destroy() {
    for (const observer of this.#observers) observer.disconnect();
    DARK.removeEventListener("change", this.#redraw);
    this.#near = false;
    window.Plotly?.purge(this.#box);
    this.element.remove();
  }

  #timeAt(x) {
    const { left, width } = this.over.getBoundingClientRect();
    const [from, to] = this.#drawing?.span ?? [];
    return from !== undefined && x >= left && x <= left + width ? from + ((x - left) / width) * (to - from) : null;
  }

  // Only what is near the window is drawn, so that a machine of many streams opens as fast as one of few.
  async #draw() {
    if (!this.#drawing || !this.#near) return;
    const Plotly = await plotly().catch(() => setText(this.#readout, "The charts did not load. They need: pip install 'steinwatch[web]'"));
    if (!Plotly || !this.#due || !this.#near || !this.#box.clientWidth) return;
    this.#due = false;
    const { layers, name, summary } = this.#drawing;
    const isNew = !this.#box.on;
    const options = { displayModeBar: false, showTips: false, showAxisDragHandles: false, doubleClick: false, staticPlot: !this.#drags() };
    await Plotly.react(this.#box, layers.filter(({ points }) => points.length).map(trace), this.#layout(), options);
    this.#box.ariaLabel = `${name}: ${summary}`;
    if (isNew) this.#box.on("plotly_relayout", (change) => this.#dragged(change));
  }

  // On a touch screen a drag has to scroll the page.
  #drags() {
    return Boolean(this.onDrag) && !matchMedia("(pointer: coarse)").matches;
  }

  #dragged(change) {
    const span = [0, 1].map((end) => Date.parse(`${change[`xaxis.range[${end}]`]} 00:00`.split(" ").slice(0, 2).join(" ")) / 1000);
    this.#redraw(); // the page decides what is shown next
    if (span[0] < span[1]) this.onDrag(span);
  }

  #layout() {
    const { span, y, height, bottom, times } = this.#drawing;
    const axis = { gridcolor: style("line"), zeroline: false, automargin: false };
    const tickformatstops = TIME_LABELS.map(([under, value], i) => ({ dtickrange: [TIME_LABELS[i - 1]?.[0] ?? null, under && under - 1], value }));
    return {
      width: this.#box.clientWidth,
      height: height + EDGE_PX + bottom,
      margin: { l: LEFT_PX, r: RIGHT_PX, t: EDGE_PX, b: bottom, pad: 3 },
      font: { family: style("font"), size: 11, color: style("muted") },
      paper_bgcolor: "transparent",
      plot_bgcolor: "transparent",
      showlegend: false,
      hovermode: false,
      xaxis: { ...axis, type: "date", range: span.map(localTime), showticklabels: times, tickangle: 0, nticks: Math.max(5, this.#box.clientWidth / 110) | 0, tickformatstops },
      yaxis: { ...axis, fixedrange: true, nticks: height > 150 ? 7 : 4, exponentformat: "SI", minexponent: 6, ...y, range: [...y.range] },
    };
  }
}
