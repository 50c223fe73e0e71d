import { byId, list, make, memory, nameOf, sentence, write } from "../open/page.js";
import { afterHolding, whileHeld } from "./keys.js";
import { Station, keyWords } from "./station.js";
import { alarmWords, beep, soundAlarms } from "./tones.js";

const station = new Station(show);
const ptt = byId("ptt");
/** @type {StationState | null} the last that was known, which stays up while the link is down */
let known = null;
/**
 * The alarms that the user has heard enough of.
 * @type {Set<number>}
 */
const silenced = new Set();

station.select(memory.get("group") ?? "");

whileHeld(ptt, () => {
  known?.alarms.forEach((a) => silenced.add(a.number));
  if (station.canTalk) station.press(known?.selected ?? "");
}, (lifted) => {
  if (station.canTalk) station.release(lifted);
  else if (lifted) station.start();
});
afterHolding(byId("emergency"), 1000, () => {
  navigator.vibrate?.(300);
  station.raise();
});
afterHolding(byId("cancel"), 2000, () => station.cancel());
byId("hang-up").onclick = () => station.hangUp();
byId("notices").onclick = () => known?.alarms.forEach((a) => silenced.add(a.number));
ptt.focus({ preventScroll: true });

// A fix takes time, so it must be there before the emergency is.
let locating = false;
function locate() {
  locating = true;
  navigator.geolocation?.watchPosition((fix) => station.locate(fix.coords), () => {}, { enableHighAccuracy: true });
}

const unheard = () => known?.alarms.filter((a) => !a.own && !a.acknowledged_by && !silenced.has(a.number)) ?? [];
const unconfirmed = () => station.calling || !!known?.pending;
/** @type {Set<number>} */
let sounded = new Set();
setInterval(() => (unconfirmed() ? beep("unconfirmed") : soundAlarms(unheard())), 3000);

const showGroups = list(byId("groups"), (/** @type {StationGroup} */ g) => g.id, ({ id }) => {
  const name = make("b"), detail = make("span");
  const element = make("button", {}, name, detail);
  element.onclick = () => {
    if (ptt.classList.contains("down")) return; // a palm, while the thumb talks
    memory.set("group", id);
    station.select(id);
  };
  return { element, show(g) {
    const selected = g.id === known?.selected, alarm = known?.alarms.find((a) => a.group.id === id);
    write(name, (selected ? "▶ " : "") + nameOf(g));
    write(detail, g.problem ? "Unavailable" : g.talker ? nameOf(g.talker) : alarm ? alarmWords[alarm.kind] : "Idle");
    element.setAttribute("aria-pressed", String(selected));
    element.className = alarm ? "danger" : g.talker ? "hearing" : "";
  } };
});

/** @typedef {{title: string, detail: string, look: string}} Notice */
const showNotices = list(byId("notices"), (/** @type {Notice} */ n) => n.title + n.detail, (n) =>
  ({ element: make("p", { className: `strip ${n.look}` }, make("b", {}, n.title), n.detail), show() {} }));

/** @param {Alarm} a @returns {Notice} */
function noticeOf(a) {
  const seen = a.acknowledged_by ? `Seen by ${nameOf(a.acknowledged_by)}.` : "";
  return a.own
    ? { title: `YOUR ${alarmWords[a.kind]} IS SENT`, detail: `On ${nameOf(a.group)}. ${seen || "Nobody has acknowledged it yet."}`, look: "danger" }
    : { title: `${alarmWords[a.kind]}: ${nameOf(a.user)}`, detail: `On ${nameOf(a.group)}. ${seen}`, look: "danger" };
}

function notices() {
  const all = (known?.alarms ?? []).map(noticeOf);
  if (unconfirmed() && !known?.alarms.some((a) => a.own)) all.unshift({ title: "EMERGENCY NOT SENT YET", detail: "Still trying.", look: "warning" });
  if (known?.forbidden) all.unshift({ title: "REFUSED", detail: sentence(known.forbidden), look: "warning" });
  return all;
}

/**
 * What the button says when no press is going on.
 * @returns {[look: string, word: string, detail: string]}
 */
function restingFace() {
  const group = known?.private ?? known?.groups.find((g) => g.id === known?.selected);
  if (!station.state?.online) return ["refused", "NO LINK", station.trouble || "Trying again…"];
  if (!group) return ["refused", "NO GROUP", "Ask to be put in one."];
  if (!station.started) return ["", "Tap to start", "Then allow the microphone."];
  if (!station.canHear) return ["refused", "NO SOUND", station.trouble || "Connecting…"];
  if (!station.canTalk) return ["refused", "Listening only", `${station.trouble} Then tap here.`];
  if (group.problem) return ["refused", "Unavailable", sentence(group.problem)];
  return group.talker ? ["hearing", nameOf(group.talker), "is talking"] : ["", keyWords(station.key), ""];
}

function show() {
  known = station.state ?? known;
  if (station.started && !locating) locate();
  const { key } = station, linked = !!station.state?.online;
  const [look, word, detail] = key.floor === "idle" ? restingFace() : [key.floor, keyWords(key), key.why ?? (key.floor === "queued" ? "Keep holding." : "")];
  for (const name of ["asking", "queued", "granted", "refused", "hearing"]) ptt.classList.toggle(name, name === look);
  write(byId("ptt-where"), known?.private ? `Private: ${nameOf(known.private)}` : nameOf(known?.groups.find((g) => g.id === known?.selected)));
  write(byId("ptt-word"), word);
  write(byId("ptt-detail"), detail);
  write(byId("user"), nameOf(known?.user));
  write(byId("link"), linked ? "Connected" : "No link");
  byId("link").classList.toggle("warning", !linked);
  byId("hang-up").hidden = !known?.private;
  byId("cancel").hidden = !unconfirmed() && !known?.alarms.some((a) => a.own);
  showGroups(known?.groups ?? []);
  showNotices(notices());
  soundAlarms(unheard().filter((a) => !sounded.has(a.number)));
  sounded = new Set(known?.alarms.map((a) => a.number));
}

show();
