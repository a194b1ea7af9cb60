// Where the groups run, if fusion has a Dask cluster, and how far behind they are.

import { byId, html, setChildren, setText } from "./dom.js";
import { byName, duration, plain, whole } from "./format.js";

const NOTABLE_BEHIND_S = 5;

const placeOf = (worker) => (worker === null ? "fusion itself" : plain(worker));
const lag = (behindS) => (behindS < 1 ? "under 1 s" : duration(behindS));

export function whereabouts({ worker, behind_s }) {
  if (worker === undefined) return "";
  return `On ${placeOf(worker)}, ${behind_s < 1 ? "up to date" : `${lag(behind_s)} behind`}`;
}

export function clusterWarnings({ cluster }) {
  const said = [cluster?.problem, ...(cluster?.excluded ?? []).map((each) => each.reason)].filter(Boolean);
  return said.map((text) => text[0].toUpperCase() + text.slice(1));
}

export function showCluster({ cluster }) {
  byId("cluster-card").hidden = !cluster;
  if (!cluster) return;
  setText(byId("scheduler"), `${cluster.connected ? "From" : "No contact with"} the Dask scheduler at ${cluster.scheduler}`);
  const workers = [...cluster.workers].sort((a, b) => byName(a.name ?? "", b.name ?? ""));
  setChildren(byId("workers").tBodies[0], workers.map(row));
}

function row({ name, groups, streams, behind_s }) {
  const behind = html("td", behind_s >= NOTABLE_BEHIND_S ? { class: "notable" } : {}, lag(behind_s));
  return html("tr", {}, ...[placeOf(name), whole(groups), whole(streams)].map((text) => html("td", {}, text)), behind);
}
