// The report's charts, drawn by Plotly. Names in the data are already escaped for its labels.

const data = JSON.parse(document.getElementById("data").textContent);
const [READ, EXPECTED, BAND, ALARM, MARK] = ["#2b5c8a", "#2e7d32", "#cfe6cf", "#c62828", "#f2b52e"];
const [PANEL_PX, GAP_PX, TOP_PX, AXIS_PX] = [105, 26, 26, 42];
const WAITS = { hour: 3600, day: 86400, month: 2592000, year: 31536000, century: 3153600000 };
const OPTIONS = { responsive: true, displayModeBar: false };

const place = (at) => (data.dated ? new Date(at * 1000).toISOString().slice(0, -1) : at);
const axis = (n) => (n ? `y${n + 1}` : "y");
const line = (x, y, n, more) => ({ x, y, yaxis: axis(n), mode: "lines", hoverinfo: "skip", ...more });
const span = (from, to, yref, more) => ({ type: "rect", x0: place(from), x1: place(to), yref, y0: 0, y1: 1, line: { width: 0 }, layer: "below", ...more });
const rule = (at, yref) => span(at, at, yref, { type: "line", layer: "above", line: { color: ALARM, width: 1 } });
const finite = (...lists) => lists.flat().filter((value) => value !== null);

// Plotly fills across gaps, so the band is one closed outline for each stretch that has one.
function outlines(x, low, high) {
  const points = [];
  for (let first = 0, end = 0; first < x.length; first = ++end) {
    while (end < x.length && low[end] !== null && high[end] !== null) end++;
    const rows = Array.from({ length: end - first }, (_, i) => first + i);
    if (rows.length) points.push(...rows.map((i) => [x[i], low[i]]), ...rows.reverse().map((i) => [x[i], high[i]]), [null, null]);
  }
  return [points.map(([at]) => at), points.map(([, value]) => value)];
}

function streamPanel(x, stream, n, close) {
  const zigzag = x.flatMap((at, i) => (stream.least[i] === stream.most[i] ? [[at, stream.least[i]]] : [[at, stream.least[i]], [at, stream.most[i]]]));
  const slow = finite(stream.least).length < 0.7 * x.length;
  const traces = [
    line(...outlines(x, stream.low, stream.high), n, { fill: "toself", fillcolor: BAND, line: { width: 0 } }),
    line(zigzag.map(([at]) => at), zigzag.map(([, value]) => value), n, {
      line: { color: READ, width: close ? 1.5 : 0.8, simplify: false },
      connectgaps: slow,
      hovertemplate: "read %{y}<extra></extra>",
      hoverinfo: undefined,
    }),
  ];
  const expected = { line: { color: EXPECTED, width: 1.2, dash: "dot" }, hovertemplate: "expected %{y}<extra></extra>", hoverinfo: undefined };
  if (close) traces.push(line(x, stream.expected, n, expected));
  // The readings set the scale, as a young band can be far wider than they are.
  const shown = finite(stream.least, stream.most, close ? stream.expected : []);
  const [least, most] = [Math.min(...shown), Math.max(...shown)];
  const margin = (most - least) / 8 || 1;
  return { traces, title: stream.unit ? `${stream.name} (${stream.unit})` : stream.name, y: { range: [least - margin, most + margin] } };
}

function scorePanel(x, scores) {
  const top = Math.max(...data.budgets) + 8;
  const waits = data.tick_s ? Object.entries(WAITS).map(([word, s]) => [word, Math.log(s / data.tick_s)]) : [2, 4, 6, 8].map((n) => [`1e${n}`, n * Math.LN10]);
  const alarms = { mode: "markers", marker: { color: ALARM, size: 9, symbol: "triangle-down" }, text: data.alarms.map((each) => each.title), hoverinfo: "text", name: "alarms" };
  return {
    title: data.tick_s ? "As unusual as once in a…" : "As unusual as once in so many ticks",
    y: { range: [0, top + 2], tickvals: waits.map(([, at]) => at), ticktext: waits.map(([word]) => word) },
    traces: [
      line(x, scores.map((score) => (score === null ? null : Math.min(score, top))), 0, { line: { color: "#5d6b7d", width: 1 } }),
      ...data.budgets.map((budget) => line([x[0], x.at(-1)], [budget, budget], 0, { line: { color: ALARM, width: 1, dash: "dash" } })),
      line(data.alarms.map((each) => place(each.at)), data.alarms.map(() => top + 1), 0, alarms),
    ],
  };
}

const heightOf = (panels) => TOP_PX + AXIS_PX + panels * (PANEL_PX + GAP_PX) - GAP_PX;

function draw(box, x, panels, shapes) {
  const inner = heightOf(panels.length) - TOP_PX - AXIS_PX;
  const layout = {
    height: heightOf(panels.length),
    margin: { l: 58, r: 8, t: TOP_PX, b: AXIS_PX },
    font: { family: "system-ui, sans-serif", size: 12 },
    showlegend: false,
    hovermode: "x",
    xaxis: { anchor: axis(panels.length - 1), range: [x[0], x.at(-1)], showgrid: false, zeroline: false, title: data.dated ? undefined : { text: data.tick_word } },
    shapes: [...data.marks.map((mark) => span(mark.start, mark.end, "paper", { fillcolor: MARK, opacity: 0.3 })), ...shapes],
    annotations: [],
  };
  panels.forEach(({ title, y }, n) => {
    const top = 1 - (n * (PANEL_PX + GAP_PX)) / inner;
    layout[`yaxis${n ? n + 1 : ""}`] = { domain: [Math.max(top - PANEL_PX / inner, 0), top], fixedrange: true, zeroline: false, nticks: 4, ...y };
    layout.annotations.push({ text: `<b>${title}</b>`, xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom", showarrow: false });
  });
  return Plotly.newPlot(box, panels.flatMap((panel) => panel.traces), layout, OPTIONS);
}

async function drawTimeline() {
  const { places, scores, streams } = data.timeline;
  const x = places.map(place);
  const panels = [scorePanel(x, scores), ...streams.map((stream, n) => streamPanel(x, stream, n + 1, false))];
  const rules = streams.flatMap(({ name }, n) => data.alarms.filter((each) => each.streams.includes(name)).map(({ at }) => rule(at, `${axis(n + 1)} domain`)));
  const plot = await draw(document.getElementById("timeline"), x, panels, rules.slice(0, 1000));
  plot.on("plotly_click", ({ points }) => {
    const alarm = points.find((point) => point.data.name === "alarms");
    if (alarm) location.hash = `incident-${alarm.pointIndex}`;
  });
}

function drawIncident(box) {
  const { at, began, chart } = data.alarms[box.dataset.incident];
  const x = chart.places.map(place);
  const shapes = [span(began, at, "paper", { fillcolor: ALARM, opacity: 0.08 }), rule(at, "paper")];
  draw(box, x, chart.streams.map((stream, n) => streamPanel(x, stream, n, true)), shapes);
}

// A chart is drawn when it comes near the window, or when the page is printed.
const waiting = new Set(document.querySelectorAll("[data-incident]"));
const drawOnce = (box) => waiting.delete(box) && drawIncident(box);
const observer = new IntersectionObserver((seen) => seen.forEach((each) => each.isIntersecting && drawOnce(each.target)), { rootMargin: "600px" });
for (const box of waiting) {
  box.style.height = `${heightOf(data.alarms[box.dataset.incident].chart.streams.length)}px`;
  observer.observe(box);
}
addEventListener("beforeprint", () => [...waiting].forEach(drawOnce));
drawTimeline();
