// The mutes that are in force or planned for the page's subject.

import { button, unmute } from "./actions.js";
import { byId, html, setChildren } from "./dom.js";
import { count, moment, plain } from "./format.js";

export function showMutes({ stream, group }, live, plant) {
  const own = stream ? [stream] : plant.groups.find((each) => each.name === group)?.streams.map((each) => each.name);
  const wanted = new Set(own);
  const mutes = (live.mutes ?? []).filter((mute) => !(stream || group) || mute.streams.some((name) => wanted.has(name)));
  byId("mutes-card").hidden = !mutes.length;
  setChildren(byId("mutes"), mutes.map(line));
}

function line(mute) {
  const [from, until] = [mute.from, mute.until].map((time) => moment(Date.parse(time) / 1000));
  const what = mute.streams.length > 1 ? `${plain(mute.pattern)} (${count(mute.streams.length, "stream")})` : plain(mute.streams[0]);
  const when = mute.in_force ? `is muted until ${until}` : `will be muted from ${from} until ${until}`;
  const words = html("span", {}, html("b", {}, what), ` ${when}${mute.note ? `: ${plain(mute.note)}` : ""}`);
  // The label makes the buttons differ, so that a refresh never keeps another mute's.
  return html("li", {}, words, button("Unmute…", () => unmute(mute), `End mute ${mute.id}, of ${plain(mute.pattern)}`));
}
