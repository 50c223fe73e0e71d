// An alarm takes the screen, and sounds, until it is acknowledged. It then stays as a
// banner until it is cancelled.

import { attempt, byId, list, make, nameOf, request, tell, write } from "../open/page.js";
import { ask, can, ourTime, putDialogsAside, talkButton, timeOf } from "./desk.js";
import { alarmWords, soundAlarms } from "./tones.js";

/** A tap meant for the page beneath must not acknowledge, nor a double tap reach that page. */
const guardTime = 700;
const repeatTime = 2000;

const section = byId("alarms");
let soundedAt = -Infinity, uncover = 0;

/** @param {Date} since */
function age(since) {
  const seconds = Math.max(0, Math.floor((Date.now() - since.getTime()) / 1000));
  return seconds < 60 ? `${seconds} s` : `${Math.floor(seconds / 60)} min`;
}

/** @param {Alarm["position"]} p */
function placeOf(p) {
  if (!p) return "Position not known";
  return `${Math.abs(p.latitude).toFixed(5)}° ${p.latitude < 0 ? "S" : "N"}, ${Math.abs(p.longitude).toFixed(5)}° ${p.longitude < 0 ? "W" : "E"}`;
}

const showList = list(section, (/** @type {Alarm} */ a) => a.number, (alarm) => {
  const shownAt = performance.now(), path = `/api/alarms/${alarm.number}`;
  const kind = make("b", { className: "kind" }), who = make("b", { className: "who" }), when = make("p"), where = make("p"), seen = make("p");
  const talk = talkButton(alarm.group.id);
  const acknowledge = make("button", { className: "acknowledge" }, "Acknowledge");
  acknowledge.onclick = attempt(async () => performance.now() - shownAt > guardTime && request("POST", `${path}/acknowledge`));
  const cancel = make("button", { className: "cancel" }, "Cancel alarm…");
  cancel.onclick = () => ask(`Cancel the alarm of ${nameOf(alarm.user)}?`, ["This ends it on every radio. Do it only once they are safe."],
    { "Cancel the alarm": () => request("POST", `${path}/cancel`) });
  const element = make("article", { className: "danger" },
    make("div", { className: "facts" }, kind, who, when, where, seen), make("div", { className: "row" }, acknowledge, talk.element, cancel));
  if (!alarm.acknowledged_by) soundedAt = -Infinity;
  return { element, show(a) {
    const since = ourTime(a.since);
    write(kind, `${alarmWords[a.kind]} on ${nameOf(a.group)}`);
    write(who, nameOf(a.user));
    write(when, a.restored ? `Since before ${timeOf(since)}` : `${timeOf(since)}, ${age(since)} ago`);
    when.setAttribute("aria-live", "off");
    write(where, placeOf(a.position));
    tell(seen, a.acknowledged_by ? `Acknowledged by ${nameOf(a.acknowledged_by)}` : "");
    acknowledge.hidden = !!a.acknowledged_by;
    cancel.hidden = !a.acknowledged_by || !can("cancel");
    element.classList.toggle("new", !a.acknowledged_by);
    talk.show();
  } };
});

/** @param {Board} board */
export function showAlarms({ alarms }) {
  const fresh = alarms.filter((a) => !a.acknowledged_by), takeover = fresh.length > 0;
  showList([...fresh, ...alarms.filter((a) => a.acknowledged_by)]);
  document.title = alarms.length ? `${alarmWords[alarms[0].kind]} · Keyup console` : "Keyup console";
  putDialogsAside(takeover);
  if (takeover !== document.body.classList.contains("takeover")) {
    document.body.classList.toggle("takeover", takeover);
    clearTimeout(uncover);
    uncover = setTimeout(() => byId("desk").toggleAttribute("inert", takeover), takeover ? 0 : guardTime); // a key that is down stays so
    if (takeover) section.focus();
  }
  if (takeover && performance.now() - soundedAt > repeatTime - 100) {
    soundedAt = performance.now();
    soundAlarms(fresh);
  }
}
