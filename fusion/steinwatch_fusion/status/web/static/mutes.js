// The mutes that are in force or planned for the page's subject.

import { action, unmute } from "./actions.js";
import { byId, html, setChildren } from "./dom.js";
import { count, moment, plain } from "./format.js";

export function showMutes({ page, kind, name }, live, plant) {
  const wanted = new Set(page === "stream" ? [name] : plant.machine(kind, name)?.streams.map((each) => each.name));
  const mutes = (live.mutes ?? []).filter((mute) => page === "overview" || mute.streams.some((name) => wanted.has(name)));
  byId("mutes-card").hidden = !mutes.length;
  setChildren(byId("mutes"), mutes.map((mute) => line(mute, plant)));
}

function line(mute, plant) {
  const [from, until] = [mute.from, mute.until].map((time) => moment(Date.parse(time) / 1000));
  const what = mute.streams.length > 1 ? `${plain(mute.pattern)} (${count(mute.streams.length, "stream")})` : plant.stream(mute.streams[0]).fullTitle;
  const when = mute.in_force ? `is muted until ${until}` : `will be muted from ${from} until ${until}`;
  const words = html("span", {}, html("b", {}, what), ` ${when}${mute.note ? `: ${plain(mute.note)}` : ""}`);
  // The label makes the buttons differ, so that a refresh never keeps another mute's.
  return html("li", {}, words, action("Unmute…", () => unmute(mute), `End mute ${mute.id}, of ${plain(mute.pattern)}`));
}
