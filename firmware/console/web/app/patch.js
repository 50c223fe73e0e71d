// Patching groups together, and calling people who share no group.

import { attempt, byId, get, list, make, nameOf, request, tell, write } from "../open/page.js";
import { ask, can, desk, me, station, talkButton, ticks } from "./desk.js";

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

byId("gather").onclick = () => {
  const people = new Map(desk.board?.groups.flatMap((g) => g.present).map((p) => [p.id, p]));
  people.delete(me.user.id);
  /** @type {Set<string>} */
  const chosen = new Set();
  const criteria = make("input", { name: "criteria", placeholder: "medic", autocapitalize: "none" });
  ask("Call people", [
    ticks("Present", [...people.values()].sort((a, b) => nameOf(a).localeCompare(nameOf(b))), chosen), make("label", {}, "Or all with these tags", criteria),
  ], { async Call() {
    if (!chosen.size === !criteria.value.trim()) throw new Error("Either tick people, or give tags.");
    station?.gather([...chosen], criteria.value.trim());
  } });
};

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

// The call that is in no group's card: an ad hoc one, or a private one.
const talk = talkButton("");
byId("hang-up").before(talk.element);
byId("hang-up").onclick = () => station?.hangUp();

/** @param {Board} board */
export function showPatching(board) {
  showPatches(board.patches);
  const call = station?.state?.private, talker = nameOf(call?.talker);
  byId("call").hidden = !call;
  write(byId("call-with"), `${station?.state?.ad_hoc ? "Ad hoc call" : `Private call with ${nameOf(call)}`}${talker ? `: ${talker} is talking` : ""}`);
  tell(byId("call-failed"), station?.state?.call_failed ? `The call failed: ${station.state.call_failed}` : "");
  talk.show();
}
