// A score is the log of the seconds that one waits for such readings on that machine.

const WAITS = [["year", 31557600], ["month", 2592000], ["day", 86400], ["hour", 3600], ["minute", 60], ["second", 1]];
const CENTURY_S = 100 * WAITS[0][1]; // no history can vouch for more
const NEAR = Math.log(10);

// The score beyond which an alarm may come.
export const budgetOf = (arl, tickS) => Math.log(arl * tickS);

// Within a tenth of the wait that would alarm.
export const isUnusual = (score, budget) => score != null && score > budget - NEAR;

// The same on every chart, so that one wild value does not flatten the rest.
export const scoreScale = (budget) => [budget - 8, budget + 2.5];

export function rarityWords(score) {
  if (score == null) return "not watched";
  const seconds = Math.exp(score);
  if (seconds > CENTURY_S) return "once in over 100 years";
  const [word, size] = WAITS.find(([, each]) => seconds >= 0.95 * each) ?? WAITS.at(-1);
  const n = Math.max(Math.round(seconds / size), 1);
  return n > 1 ? `once in ${n} ${word}s` : `once ${word === "hour" ? "an" : "a"} ${word}`;
}
