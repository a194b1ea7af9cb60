// A strip chart that stretches to its box. It holds no text, which would stretch too.

import { svg } from "./dom.js";

const WIDTH = 1000;
const HEIGHT = 100;

export class Plot {
  constructor(label, [left, right], [bottom, top]) {
    const within = (share) => Math.min(Math.max(share, 0), 1);
    this.x = (value) => (WIDTH * within((value - left) / (right - left || 1))).toFixed(1);
    this.y = (value) => (HEIGHT * (1 - within(top > bottom ? (value - bottom) / (top - bottom) : 0.5))).toFixed(1);
    const box = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
    this.element = svg("svg", { ...box, class: "plot", role: "img", "aria-label": label });
  }

  // A null value breaks the line: nothing is drawn that was not measured.
  line(points, kind) {
    let path = "";
    let previous = null;
    for (const [time, value] of points) {
      if (value !== null) {
        const place = `${this.x(time)} ${this.y(value)}`;
        path += previous !== null ? `L${place}` : `M${place}h0`;
      }
      previous = value === null ? null : time;
    }
    this.element.append(svg("path", { d: path, class: kind }));
    return this;
  }

  mark(time) {
    this.element.append(svg("path", { d: `M${this.x(time)} 0V${HEIGHT}`, class: "mark" }));
    return this;
  }
}
