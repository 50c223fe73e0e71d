// The node's health, and the administrator's tools.

import { attempt, byId, get, list, make, nameOf, request, sentence, tell, write } from "../open/page.js";
import { ask, can, me } from "./desk.js";

/** @param {Health | undefined} health */
export const faultsOf = (health) => [...new Set([...(health?.faults ?? []), ...(health?.panel?.faults ?? []).map((f) => `the panel: ${f}`)])];

const showFaults = list(byId("faults"), (/** @type {string} */ f) => f, (f) => ({ element: make("p", { className: "strip warning" }, sentence(f)), show() {} }));

/** @param {Board} board */
export function showSystem({ health, domain }) {
  if (!health) return;
  showFaults(faultsOf(health));
  const release = health.system && `version ${health.system.version}${health.system.update ? `, update ${health.system.update}` : ""}`;
  const figures = [domain, `devices: ${health.clients}`, `calls: ${health.calls}`, `memory: ${Math.round(health.memory_bytes / 2 ** 20)} MB`, release];
  write(byId("figures"), figures.filter(Boolean).join(" · "));
}

export async function openSystem() {
  /** @type {Authority} */
  const { subject, fingerprint, agency } = await get("/api/authority");
  byId("authority").replaceChildren(`${subject}, SHA-256 `, make("code", {}, fingerprint),
    agency ? `. The agency's is for ${agency.names.join(", ")}, until ${agency.not_after.slice(0, 10)}.` : "");
  byId("uninstall").hidden = !agency;
}

/**
 * Shows the answer as it comes: the self-test asks for keys to be pressed.
 * @param {string} method @param {string} path @param {Blob | string} [body]
 */
async function administer(method, path, body) {
  let text = "";
  tell(byId("report"), "Working…");
  try {
    const reader = (await request(method, `/admin/${path}`, body)).body?.pipeThrough(new TextDecoderStream()).getReader();
    for (let part; (part = await reader?.read()) && !part.done;) tell(byId("report"), (text += part.value));
  } finally {
    tell(byId("report"), text);
  }
  await openSystem();
}

write(byId("me"), nameOf(me.user));
byId("not-admin").hidden = can("maintain");
byId("set-time").onclick = attempt(() => administer("PUT", "time", new Date().toISOString()));
byId("self-test").onclick = attempt(() => administer("POST", "self-test"));
byId("restart").onclick = () => ask("Restart the node?", ["Nobody can talk until it is back."], { Restart: () => administer("POST", "restart") });
byId("uninstall").onclick = () => ask("Remove the agency's certificate?", ["Browsers must then trust the node's own."], { Remove: () => administer("DELETE", "certificate") });
byId("renew").onclick = () => ask("Make a new certificate authority?", ["Every browser, this one too, is locked out until it trusts the new one."],
  { "Make a new one": () => administer("POST", "renew-authority") });

for (const form of document.forms) {
  const path = form.dataset.put;
  if (!path) continue;
  const upload = () => administer("PUT", path, new Blob([...(form.querySelector("input")?.files ?? [])]));
  form.onsubmit = attempt(path !== "backup" ? upload : async () => ask("Restore this backup?", ["It replaces all users and groups."], { Restore: upload }));
}
