// Finding other nodes, and accepting them.

import { attempt, byId, get, list, make, request, sentence, tell, write } from "../open/page.js";
import { ask, desk, ticks } from "./desk.js";

/**
 * What two people can compare aloud.
 * @param {string} key
 */
const checkOf = (key) => key.slice(0, 20).replace(/.{4}(?=.)/g, "$& ");

/** @param {PlanPeer} peer @param {boolean} known */
async function edit(peer, known) {
  /** @type {Plan} */
  const plan = await get("/api/plan");
  const chosen = new Set(peer.groups), path = `/api/peers/${encodeURIComponent(peer.domain)}`;
  const save = () => request("PUT", path, { ...peer, groups: [...chosen] }).then(openVehicles);
  ask(known ? peer.domain : `Link with ${peer.domain}?`, [
    known ? "" : make("p", {}, "Its own console must show ", make("code", {}, checkOf(peer.key ?? "")), ". Ask. If it does not, this is another node."),
    ticks("Our groups that it may use", plan.groups ?? [], chosen),
  ], known ? { Save: save, Unlink: () => request("DELETE", path).then(openVehicles) } : { Accept: save });
}

/** @typedef {{domain: string, key?: string, state: string, known: boolean}} Row */
const showRows = list(byId("vehicles"), (/** @type {Row} */ r) => r.domain + r.key, ({ domain, key, known }) => {
  const state = make("span", { className: "aside" });
  const open = attempt(async () => edit((known && /** @type {Plan} */ (await get("/api/plan")).peers?.find((p) => p.domain === domain)) || { domain, key }, known));
  const element = make("div", {}, make("p", {}, make("b", {}, domain), state), make("button", { onclick: open }, known ? "Edit" : "Accept…"));
  return { element, show: (r) => write(state, r.state) };
});

export async function openVehicles() {
  /** @type {Links} */
  const links = await get("/api/links");
  write(byId("own-key"), checkOf(links.key));
  write(byId("whole-key"), links.key);
  write(byId("search"), links.search_seconds_left ? "Looking…" : "Find vehicles");
  tell(byId("search-fault"), sentence(links.fault ?? ""));
  const fresh = new Map(links.found.filter((n) => !links.peers.some((p) => p.key === n.key)).map((n) => [n.domain + n.key, n]));
  showRows([
    ...links.peers.map((p) => ({ domain: p.domain, known: true, state: p.up ? "Linked" : sentence(`no link: ${p.problem ?? "trying"}`) })),
    ...[...fresh.values()].map((n) => ({ domain: n.domain, key: n.key, known: false, state: `Found at ${n.sip}` })),
  ]);
}

byId("search").onclick = attempt(() => request("POST", "/api/links/search").then(openVehicles));
setInterval(() => desk.page === "join" && openVehicles().catch(() => {}), 1000);
