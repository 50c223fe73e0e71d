import { byId, list, make, memory, nameOf, sentence, write } from "../open/page.js";
import { afterHolding, whileHeld } from "./keys.js";
import { Station, keyWords, talkerWords } from "./station.js";
import { alarmWords, audible, beep, buzz, soundAlarms } from "./tones.js";

const station = new Station(show);
const ptt = byId("ptt");
/** @type {StationState | null} the last that was known, which stays up while the link is down */
let known = null;
/**
 * The alarms that the user has heard enough of.
 * @type {Set<number>}
 */
const silenced = new Set();

const callBack = "CALL BACK";
/** Ambient listening takes no press. */
const privateCall = () => (known?.ambient ? undefined : known?.private);

station.select(memory.get("group") ?? "");

whileHeld(ptt, () => {
  known?.alarms.forEach((a) => silenced.add(a.number));
  if (station.canTalk) station.press(known?.selected ?? "");
}, (lifted) => {
  if (station.canTalk) station.release(lifted);
  else if (lifted) station.start();
});
afterHolding(byId("emergency"), 1000, () => {
  buzz(300);
  station.raise();
});
afterHolding(byId("cancel"), 2000, () => station.cancel());
byId("hang-up").onclick = () => station.hangUp();
byId("notice").onclick = () => {
  if (byId("notice-title").textContent === callBack) station.call([known?.call_backs?.[0].id ?? ""]);
  known?.alarms.forEach((a) => silenced.add(a.number));
  station.dismiss(byId("notice-title").textContent === callBack ? known?.call_backs?.[0].id : undefined);
};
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
    write(detail, g.problem ? "Unavailable" : g.talker ? talkerWords(g.talker, g.alias) : alarm ? alarmWords[alarm.kind] : "Idle");
    element.setAttribute("aria-pressed", String(selected));
    element.className = alarm ? "danger" : g.talker ? "hearing" : "";
  } };
});

/** The user's own call for help is told on the button that made it, where nothing can hide it. */
function showEmergency() {
  const own = known?.alarms.find((a) => a.own), waiting = !own && unconfirmed();
  const seen = own?.acknowledged_by ? `Seen by ${nameOf(own.acknowledged_by)}` : "Not acknowledged yet";
  write(byId("emergency-word"), own ? `${alarmWords[own.kind]} SENT` : waiting ? "NOT SENT YET" : "Hold for EMERGENCY");
  write(byId("emergency-detail"), own ? seen : waiting ? "Still trying" : "");
  byId("emergency").classList.toggle("warning", waiting);
  byId("cancel").hidden = !own && !waiting;
}

/**
 * The gravest thing that the user has to be told. Of the others' alarms, the newest come first.
 * @returns {[look: string, title: string, detail: string] | null}
 */
function notice() {
  const alarms = known?.alarms.filter((a) => !a.own).reverse() ?? [], worst = alarms.find((a) => a.kind !== "peril") ?? alarms[0];
  if (known?.forbidden) return ["warning", "REFUSED", sentence(known.forbidden)];
  if (worst) return ["danger", alarmWords[worst.kind] + (alarms.length > 1 ? ` × ${alarms.length}` : ""), alarms.map((a) => nameOf(a.user)).join(", ")];
  if (known?.in_alert_area) return ["warning", "ALERT AREA", "You are inside one."];
  if (known?.call_backs) return ["hearing", callBack, `${nameOf(known.call_backs[0])}. Tap to call.`];
  if (known?.call_failed) return ["warning", "NO CALL", sentence(known.call_failed)];
  return known?.news ? ["hearing", "", known.news.text] : null;
}

/** It takes the place of the user's name. */
function showNotice() {
  const [look, title, detail] = notice() ?? ["", "", ""];
  write(byId("notice-title"), title);
  write(byId("notice-detail"), detail);
  byId("notice").className = look;
  byId("notice").hidden = !look;
  byId("identity").hidden = !!look;
}

/**
 * What the button says when no press is going on.
 * @returns {[look: string, word: string, detail: string]}
 */
function restingFace() {
  const group = privateCall() ?? known?.groups.find((g) => g.id === known?.selected);
  if (!station.state?.online) return ["refused", "NO LINK", station.trouble || "Trying again…"];
  if (!group) return ["refused", "NO GROUP", "Ask to be put in one."];
  if (!station.started) return ["", "Tap to start", "Then allow the microphone."];
  if (!station.canHear) return ["refused", "NO SOUND", station.trouble || "Connecting…"];
  if (!station.canTalk) return ["refused", "Listening only", `${station.trouble} Then tap here.`];
  if (group.problem) return ["refused", "Unavailable", sentence(group.problem)];
  if (known?.setup === "ringing") return ["hearing", `${nameOf(group)} is calling`, "Press to answer."];
  return group.talker ? ["hearing", talkerWords(group.talker, group.alias), "is talking"] : ["", keyWords(station.key), audible() ? "" : "Alarms are silent until you tap."];
}

function show() {
  known = station.state ?? known;
  if (station.started && !locating) locate();
  const { key } = station, linked = !!station.state?.online;
  const [look, word, detail] = key.floor === "idle" ? restingFace() : [key.floor, keyWords(key), key.why ?? (key.floor === "queued" ? "Keep holding." : "")];
  for (const name of ["asking", "queued", "granted", "refused", "hearing"]) ptt.classList.toggle(name, name === look);
  write(byId("ptt-where"), known?.ad_hoc ? "Ad hoc call" : privateCall() ? `Private: ${nameOf(privateCall())}` : nameOf(known?.groups.find((g) => g.id === known?.selected)));
  write(byId("ptt-word"), word);
  write(byId("ptt-detail"), detail);
  write(byId("user"), [known?.user, ...(known?.aliases ?? [])].map(nameOf).join(", "));
  write(byId("link"), linked ? "Connected" : "No link");
  byId("link").classList.toggle("warning", !linked);
  byId("hang-up").hidden = !known?.private;
  showEmergency();
  byId("theme").hidden = !byId("hang-up").hidden || !byId("cancel").hidden;
  showGroups(known?.groups ?? []);
  showNotice();
  soundAlarms(unheard().filter((a) => !sounded.has(a.number)));
  sounded = new Set(known?.alarms.map((a) => a.number));
}

show();
