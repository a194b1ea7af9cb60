// Numbers, times and names as people read them.

const UNITS = [["y", 31557600], ["d", 86400], ["h", 3600], ["min", 60], ["s", 1], ["ms", 0.001]];
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const WHOLE = new Intl.NumberFormat("en");

export const byName = new Intl.Collator(undefined, { numeric: true }).compare;
export const whole = (n) => WHOLE.format(n);
export const count = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
export const clock = (timeS) => CLOCK.format(timeS * 1000);

export function number(value, digits = 3) {
  if (value == null) return "–";
  const rounded = Number(value.toPrecision(digits));
  if (!Number.isFinite(rounded)) return value.toExponential(1);
  const size = Math.abs(rounded);
  return (size >= 1e9 || (size && size < 1e-4) ? rounded.toExponential() : String(rounded)).replace(/^-/, "−");
}

export const withUnit = (text, unit) => (unit && text !== "–" ? `${text}${unit === "°" ? "" : "\u00a0"}${plain(unit)}` : text);

// Enough digits to show a difference of `beside`, as with a pressure near 101,325.
export function digitsFor(value, beside) {
  const ratio = Math.abs(value / beside);
  return Number.isFinite(ratio) ? Math.min(Math.max(Math.ceil(Math.log10(ratio)) + 2, 3), 12) : 6;
}

export const onOrOff = (value) => ({ 0: "off", 1: "on" })[value];

// A latest reading: four digits, but none lost before the point.
export function reading({ value, unit, isSwitch }) {
  if (isSwitch && onOrOff(value)) return onOrOff(value);
  return withUnit(number(value, value ? Math.min(Math.max(Math.ceil(Math.log10(Math.abs(value))), 4), 7) : 4), unit);
}

export const some = (names) => names.slice(0, 3).map(plain).join(", ") + (names.length > 3 ? ", …" : "");

export function duration(seconds) {
  const [name, size] = UNITS.find(([, unit]) => Math.abs(seconds) >= unit) ?? UNITS.at(-1);
  return `${number(Math.round((10 * seconds) / size) / 10)} ${name}`;
}

export const ago = (seconds) => (seconds < 2 ? "now" : `${duration(Math.round(seconds))} ago`);

// The time alone if it is today, else with its date.
export function moment(timeS) {
  const day = DAY.format(timeS * 1000);
  return day === DAY.format() ? clock(timeS) : `${day}, ${clock(timeS)}`;
}

// By the browser's clock and with no zone, as a date field and Plotly take it.
export const localTime = (timeS) => new Date(1000 * timeS - 60_000 * new Date(1000 * timeS).getTimezoneOffset()).toISOString().slice(0, -1);

// Control characters and direction overrides are spelt out, so that one name cannot pose as another.
export const plain = (text) => text.replace(/[\p{Cc}\p{Cf}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
