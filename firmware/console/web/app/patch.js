// Patching groups together.

import { attempt, byId, get, list, make, nameOf, request, write } from "../open/page.js";
import { ask, can, desk, ticks } from "./desk.js";

byId("patch").onclick = attempt(async () => {
  /** @type {Links} */
  const { peers } = await get("/api/links");
  const taken = new Set(desk.board?.patches.flatMap((p) => [p.id, ...p.groups.map((g) => g.id)]));
  const free = (/** @type {Party[]} */ groups) => groups.filter((g) => !taken.has(g.id));
  /** @type {Set<string>} */
  const chosen = new Set();
  ask("Patch groups into one", [
    ticks("This vehicle", free(desk.board?.groups ?? []), chosen),
    ...peers.map((p) => (p.up ? ticks(p.domain, free(p.groups), chosen) : make("p", {}, `${p.domain}: no link`))),
  ], { Patch: () => request("POST", "/api/patches", { groups: [...chosen] }) });
});

const showPatches = list(byId("patches"), (/** @type {Patch} */ p) => p.id, ({ id }) => {
  const names = make("b"), state = make("span");
  const dissolve = make("button", { hidden: !can("regroup"), onclick: attempt(() => request("DELETE", `/api/patches/${encodeURIComponent(id)}`)) }, "Dissolve");
  const element = make("div", {}, make("p", {}, names, state), dissolve);
  return { element, show(p) {
    write(names, p.groups.map(nameOf).join(" + ") || nameOf(p));
    write(state, p.apart.length ? `ALONE: no link to ${p.apart.join(", ")}` : "");
    element.classList.toggle("warning", p.apart.length > 0);
  } };
});

/** @param {Board} board */
export const showPatching = (board) => showPatches(board.patches);
