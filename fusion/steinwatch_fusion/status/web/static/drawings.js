// What a panel shows of a stream or of a score: its layers, its scale, and its words. chart.js draws it.

import { digitsFor, moment, number, onOrOff, withUnit } from "./format.js";
import { isUnusual, rarityWords, scoreScale } from "./score.js";

const GAP_IN_USUAL_STEPS = 5;
const NEAR_POINTS = 4;
const WAITS = { second: 1, minute: 60, hour: 3600, day: 86400, month: 2592000, year: 31557600, century: 3155760000 };

const known = (values) => values.filter((value) => value !== null);
const timeOf = ({ first_s: first, step_s: step }, i) => first + i * step;

// The places of a series' values, in unbroken runs. Only a wait far over those around it is a break.
export function runs(values) {
  const read = [...values.keys()].filter((i) => values[i] !== null);
  const steps = read.slice(1).map((i, n) => i - read[n]);
  const usual = (some) => some.sort((a, b) => a - b)[(some.length - 1) >> 1] ?? 0;
  const found = read.length ? [[read[0]]] : [];
  steps.forEach((step, n) => {
    // Imported readings may be far sparser than the live ones that follow.
    const beside = Math.max(usual(steps.slice(Math.max(n - 4, 0), n)), usual(steps.slice(n + 1, n + 5)));
    if (step > GAP_IN_USUAL_STEPS * Math.max(beside, 1)) found.push([]);
    found.at(-1).push(read[n + 1]);
  });
  return found;
}

// One closed outline for each run, since Plotly would fill across the gaps.
function outlines(series, low, high) {
  const edge = (places, values) => places.map((i) => [timeOf(series, i), values[i]]);
  return runs(high).flatMap((run) => [...edge(run, high), ...edge(run.reverse(), low), null]);
}

// The place of the value nearest to a time, unless that time lies in a break.
function nearest(series, all, timeS) {
  const place = (timeS - series.first_s) / series.step_s;
  const run = all.find((each) => each[0] - NEAR_POINTS <= place && place <= each.at(-1) + NEAR_POINTS);
  return run?.reduce((best, i) => (Math.abs(i - place) < Math.abs(best - place) ? i : best));
}

// The periods and alarms of the stream `name`, or of all streams.
function happenings({ span, incidents = [], marks = [], mutes = [] }, [bottom, top], name) {
  const own = (all) => all.filter(({ streams }) => !name || streams.includes(name));
  const boxes = (periods) => periods.filter(([from, to]) => from < span[1] && to > span[0])
    .map(([from, to]) => [Math.max(from, span[0]), Math.min(to, span[1])])
    .flatMap(([from, to]) => [[from, bottom], [from, top], [to, top], [to, bottom], null]);
  const end = ({ ended_s: ended, found_s: found, lasts }) => ended ?? (lasts ? Math.max(found, Date.now() / 1000) : found);
  return [
    { points: boxes(own(marks).map((each) => [each.start, each.end])), colour: "marked", fill: 0.16 },
    { points: boxes(own(mutes).map((each) => [each.from_s, each.until_s])), colour: "muted", fill: 0.2 },
    { points: boxes(own(incidents).map((each) => [each.began_s, end(each)])), colour: "alarm", fill: 0.1 },
    { points: own(incidents).flatMap(({ found_s: found }) => [[found, bottom], [found, top], null]), colour: "alarm", width: 1 },
  ];
}

// The readings set the scale. A young band can be far wider than they are, and widens it only so far.
function scaleOf({ least, most, low, high, limits }) {
  const shown = [...known(least), ...known(most), ...Object.values(limits)];
  if (!shown.length) return [0, 1];
  let [bottom, top] = [Math.min(...shown), Math.max(...shown)];
  const room = (top - bottom) / 4;
  [bottom, top] = [Math.max(Math.min(bottom, ...known(low)), bottom - room), Math.min(Math.max(top, ...known(high)), top + room)];
  const margin = top > bottom ? Math.max(0.05 * (top - bottom), 1e-9 * Math.abs(top)) : Math.abs(top) / 10 || 1;
  return [bottom - margin, top + margin];
}

// `history` is one stream as the server gives it, `page` what happened meanwhile, and `stream` is from plant.js.
export function streamDrawing(history, page, stream) {
  const { least, most, low, high, limits, unit, span } = history;
  const isSwitch = stream.isSwitch && [...known(least), ...known(most)].every((value) => value >= 0 && value <= 1);
  const range = isSwitch ? [-0.25, 1.25] : scaleOf(history);
  const between = (from, to) => {
    if (isSwitch) return from === to ? (onOrOff(from) ?? "on and off") : "on and off";
    const digits = digitsFor(Math.max(-from, to), (range[1] - range[0]) / 2);
    return withUnit([...new Set([from, to].map((value) => number(value, digits)))].join(" to "), unit);
  };
  const [all, bands] = [runs(most), isSwitch ? [] : runs(high)];
  const at = (timeS) => {
    const i = nearest(history, all, timeS);
    if (i === undefined) return "no reading";
    // A band bears the time at which its tick begins, which may be some points before the reading.
    const j = bands.find((run) => run[0] <= i && i <= run.at(-1) + NEAR_POINTS)?.findLast((place) => place <= i);
    return between(least[i], most[i]) + (j === undefined ? "" : `, expected ${between(low[j], high[j])}`);
  };
  const read = isSwitch ? onPeriods(history, all) : [
    { points: outlines(history, low, high), colour: "accent", fill: 0.15 },
    { points: outlines(history, least, most), colour: "accent", fill: 0.7, width: 1 },
    { points: all.filter((run) => run.length === 1).map(([i]) => [timeOf(history, i), most[i]]), colour: "accent", dots: true },
  ];
  const rules = Object.values(limits).flatMap((limit) => [[span[0], limit], [span[1], limit], null]);
  const limitWords = Object.entries(limits).map(([side, limit]) => `; alarms ${side} ${withUnit(number(limit, 12), unit)}`).join("");
  return {
    name: stream.title,
    span,
    y: { range, ...(isSwitch && { tickvals: [0, 1], ticktext: ["off", "on"] }) },
    layers: [...happenings({ ...page, span }, range, history.name), ...read, unusual(history, range, stream.machine?.budget), { points: rules, colour: "alarm", width: 1, dash: "4px,4px" }],
    summary: all.length ? `Read ${between(Math.min(...known(least)), Math.max(...known(most)))}${limitWords}` : "No readings in this stretch",
    at,
  };
}

// A bar along the top for as long as the stream was unusual. Wear may be so while every reading is within its band.
function unusual({ scores = [], ...series }, [bottom, top], budget) {
  const y = top - 0.02 * (top - bottom);
  const periods = runs(scores).flatMap((run) => run.flatMap((i, n) => (isUnusual(scores[i], budget) ? [[i - 0.5, (run[n + 1] ?? i + 1) - 0.5]] : [])));
  const points = periods.flatMap(([from, to], n) => [
    ...(periods[n - 1]?.[1] === from ? [] : [[timeOf(series, from), y]]),
    ...(periods[n + 1]?.[0] === to ? [] : [[timeOf(series, to), y], null]),
  ]);
  return { points, colour: "warn", width: 4 };
}

// A state holds until the next reading. Where it was both on and off within a point, the fill is lighter.
function onPeriods(history, all) {
  const steps = (run, values) => run.flatMap((i, n) => [i, run[n + 1] ?? i + 1].map((place) => [timeOf(history, place - 0.5), values[i]]));
  const closed = (points) => [[points[0][0], 0], ...points, [points.at(-1)[0], 0], null];
  return [
    ...[history.most, history.least].map((values) => ({ points: all.flatMap((run) => closed(steps(run, values))), colour: "accent", fill: 0.25 })),
    { points: all.flatMap((run) => [...steps(run, history.most), null]), colour: "accent", width: 1 },
  ];
}

export function scoreDrawing(page, budget) {
  const { score, span, changes } = page;
  const [bottom, top] = scoreScale(budget);
  const shown = score.most.map((value) => (value === null ? null : Math.min(Math.max(value, bottom), top)));
  const stretches = runs(shown);
  const line = stretches.flatMap((run) => [...run.map((i) => [timeOf(score, i), shown[i]]), null]);
  const foot = bottom - 0.12 * (top - bottom); // routine changes stand in a strip below the scale
  const range = [foot, top + 0.06 * (top - bottom)];
  const waits = Object.entries(WAITS).map(([word, seconds]) => [word, Math.log(seconds)]).filter(([, value]) => value >= bottom && value <= top);
  const all = known(score.most);
  return {
    name: "How unusual",
    span,
    y: { range, tickvals: waits.map(([, value]) => value), ticktext: waits.map(([word]) => word) },
    layers: [
      ...happenings(page, range),
      { points: outlines(score, shown.map(() => bottom), shown), colour: "ink", fill: 0.1 },
      { points: line, colour: "ink", width: 1 },
      { points: span.map((timeS) => [timeS, budget]), colour: "alarm", width: 1, dash: "4px,4px" },
      { points: changes.map((timeS) => [timeS, (foot + bottom) / 2]), colour: "accent", dots: true },
    ],
    summary: all.length ? `At its peak, ${rarityWords(Math.max(...all))}` : "Not watched in this stretch",
    at: (timeS) => `${moment(timeS)}: ${rarityWords(score.most[nearest(score, stretches, timeS)])}`,
  };
}
