// The call that is in no group's card, and what comes of requests to other users.

import { attempt, byId, get, list, make, nameOf, sentence, tell, write } from "../open/page.js";
import { ask, byName, choice, desk, me, station, talkButton, ticks } from "./desk.js";

byId("gather").onclick = () => {
  const people = new Map(desk.board?.groups.flatMap((g) => g.present).map((p) => [p.id, p]));
  people.delete(me.user.id);
  /** @type {Set<string>} */
  const chosen = new Set();
  const criteria = make("input", { name: "criteria", placeholder: "medic", autocapitalize: "none" });
  ask("Call people", [ticks("Present", [...people.values()].sort(byName), chosen), make("label", {}, "Or all with these tags", criteria)], {
    async Call() {
      if (!chosen.size === !criteria.value.trim()) throw new Error("Either tick people, or give tags.");
      station?.gather([...chosen], criteria.value.trim());
    },
    async "First to answer"() {
      if (chosen.size < 2) throw new Error("Tick two people or more.");
      station?.call([...chosen]);
    },
  });
};

const talk = talkButton("");
byId("pick-up").before(talk.element);
byId("pick-up").onclick = () => station?.pickUp();
byId("hang-up").onclick = () => station?.hangUp();
byId("call-news").onclick = () => station?.dismiss();

byId("send-on").onclick = attempt(async () => {
  const other = station?.state?.private, verb = station?.state?.setup === "ringing" ? "Forward" : "Transfer";
  /** @type {Crew} */
  const { people, aliases } = await get("/api/crew");
  const others = people.filter((p) => p.online && p.id !== me.user.id && p.id !== other?.id).sort(byName);
  const target = choice("target", [...aliases.filter((a) => a.holders.length), ...others]);
  ask(`${verb} ${nameOf(other)}`, [make("label", {}, "To", target)], {
    [verb]: async () => station?.ask(verb.toLowerCase(), other?.id ?? "", { target: target.value }),
  });
});

const showCallBacks = list(byId("call-backs"), (/** @type {Party} */ p) => p.id, (p) => ({
  element: make("div", { className: "strip row warning" }, make("b", {}, `${nameOf(p)} asks you to call back`),
    make("button", { onclick: () => station?.call([p.id]) }, "Call"), make("button", { onclick: () => station?.dismiss(p.id) }, "Dismiss")),
  show() {},
}));

/** @param {StationState} state */
function callWords({ private: call, setup, ambient, ad_hoc: adHoc }) {
  if (setup) return setup === "ringing" ? `${nameOf(call)} is calling` : `Calling ${nameOf(call)}…`;
  if (ambient) return `Listening to ${nameOf(call)}`;
  return `${adHoc ? "Ad hoc call" : `Private call with ${nameOf(call)}`}${call?.talker ? `: ${nameOf(call.talker)} is talking` : ""}`;
}

export function showCall() {
  const state = station?.state, ringing = state?.setup === "ringing";
  byId("call").hidden = !state?.private;
  write(byId("call-with"), state ? callWords(state) : "");
  byId("pick-up").hidden = !ringing;
  tell(byId("send-on"), state?.ad_hoc || state?.ambient || state?.setup === "calling" ? "" : ringing ? "Forward…" : "Transfer…");
  write(byId("hang-up"), ringing ? "Decline" : "End the call");
  talk.show();
  talk.element.hidden ||= ringing || !!state?.ambient;
  showCallBacks(state?.call_backs ?? []);
  tell(byId("call-news"), state?.call_failed ? `The call failed: ${state.call_failed}` : sentence(state?.news?.text ?? ""));
  byId("call-news").classList.toggle("warning", !!(state?.call_failed || state?.news?.failed));
}
