// Ask for the state every second, and say so plainly when it does not come.

import { mute, relearn } from "./actions.js";
import { ApiError, get, takeTokenFromLink } from "./api.js";
import { announce, isDown, showBanner } from "./banner.js";
import { showCluster } from "./cluster.js";
import { showDetectors } from "./detectors.js";
import { byId, setText } from "./dom.js";
import { clock, moment } from "./format.js";
import { showHistory } from "./history.js";
import { showJournal } from "./journal.js";
import { showMachines, takeTrends } from "./machines.js";
import { showMutes } from "./mutes.js";
import { showNodes } from "./nodes.js";
import { plantOf } from "./plant.js";
import { currentRoute, refresh } from "./route.js";
import { showSignIn, showVisitor } from "./session.js";
import { showStreams } from "./streams.js";
import { showSubject } from "./subject.js";
import { showUpkeep } from "./upkeep.js";

const EVERY_MS = 1000;
const HIDDEN_EVERY_MS = 5000; // a tab in the background only keeps its title right
const STALE_AFTER_MS = 10_000;
const STREAMS_A_SECOND = 4000; // larger networks refresh more slowly, to spare fusion's machine and a phone

const main = document.querySelector("main");
let heard = null;
let wake = () => {};

function setStale(stale) {
  document.body.classList.toggle("stale", stale);
  byId("relearn").disabled = byId("mute").disabled = stale;
}

async function update() {
  const live = await get("live");
  await showVisitor();
  heard = { atMs: Date.now(), timeS: live.time_s };
  main.hidden = false;
  setStale(isDown(live));
  setText(byId("updated"), clock(live.time_s));
  const [route, plant] = [currentRoute(), plantOf(live)];
  document.body.dataset.page = route.page;
  for (const part of document.querySelectorAll("[data-pages]")) part.hidden = !part.dataset.pages.includes(route.page);
  takeTrends(plant);
  showBanner(live, plant);
  showMutes(route, live, plant);
  if (route.page === "overview") {
    showMachines(plant);
    showStreams(plant);
    showNodes(live);
    showCluster(live);
    showDetectors(live);
    showUpkeep(live);
  } else {
    if (route.page !== "incident") showSubject(route, plant);
    showHistory(route, live, plant);
  }
  await showJournal(route, live, plant);
  return EVERY_MS * Math.max(1, live.streams.names.length / STREAMS_A_SECOND);
}

function showFailure(error) {
  setStale(true);
  const old = heard ? ` What you see below is out of date: it is from ${moment(heard.timeS)}.` : "";
  if (!(error instanceof ApiError)) {
    console.error(error);
    announce("down", "This page has failed", `${error}. Reload it.${old}`);
  } else if (error.status === 401) {
    main.hidden = true;
    showSignIn().catch(() => {}); // the next turn says what is wrong
  } else if (error.status) {
    announce("down", "Fusion's state cannot be read", `${error.message}.${old}`);
  } else {
    announce("down", "No contact with fusion", `It has stopped, or the network is down.${old}`);
  }
}

async function poll() {
  for (;;) {
    // Set before the request, so that a wake-up during it is not lost.
    const woken = new Promise((resolve) => (wake = resolve));
    const pauseMs = await update().catch((error) => (showFailure(error), EVERY_MS));
    setTimeout(wake, document.hidden ? HIDDEN_EVERY_MS : pauseMs);
    await woken;
  }
}

// After a phone's sleep the old picture must not pass for the present while the new one loads.
function onVisible() {
  if (document.hidden) return;
  if (heard && !main.hidden && Date.now() - heard.atMs > STALE_AFTER_MS) {
    setStale(true);
    announce("idle", "Reconnecting…", `What you see below is from ${moment(heard.timeS)}.`);
  }
  refresh();
}

byId("relearn").addEventListener("click", () => relearn({}));
byId("mute").addEventListener("click", () => mute());
addEventListener("refresh", () => wake());
document.addEventListener("visibilitychange", onVisible);
addEventListener("hashchange", () => (takeTokenFromLink(), refresh()));
addEventListener("newpage", () => scrollTo(0, 0));

takeTokenFromLink();
poll();
