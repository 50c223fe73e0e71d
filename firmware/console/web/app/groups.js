// A card for each group: who talks, who waits, who is there, and the dispatcher's keys.

import { attempt, byId, list, make, memory, nameOf, request, write } from "../open/page.js";
import { can, desk, isOn, redraw, station, talkButton } from "./desk.js";
import { talkerWords } from "./station.js";
import { alarmWords } from "./tones.js";

/** @type {Set<string>} */
const muted = new Set(memory.get("muted")?.split(" "));
muted.forEach((group) => station?.mute(group, true));

/** @param {string} group @param {boolean} on */
function listenTo(group, on) {
  if (on) muted.delete(group);
  else muted.add(group);
  memory.set("muted", [...muted].join(" "));
  station?.mute(group, !on);
  redraw();
}

/** @param {Party[]} parties */
const names = (parties) => parties.map(nameOf).join(", ");

/** @type {Record<string, string>} */
const endWords = { browser: "browsers", phone: "desk phones", radio: "the radio", recorder: "the recorder" };

const showCards = list(byId("cards"), (/** @type {BoardGroup} */ g) => g.id, ({ id }) => {
  const title = make("h2"), mark = make("span", { className: "aside" }), floor = make("b"), queue = make("p"), present = make("p", { className: "present" });
  const lock = make("p", { className: "lock" });
  const talk = talkButton(id, () => listenTo(id, true)); // for the answer
  const listen = make("button", { className: "listen", onclick: () => listenTo(id, muted.has(id)) });
  const cut = make("button", { className: "cut" }, "Cut off");
  let talker = "";
  cut.onclick = attempt(() => request("POST", `/api/groups/${encodeURIComponent(id)}/cut-off`, { talker }));
  const element = make("article", { className: "card" }, make("header", {}, title, mark), make("div", { className: "floor" }, floor, cut),
    queue, present, make("div", { className: "row" }, listen, talk.element), lock);
  return { element, show(g) {
    const alarm = desk.board?.alarms.find((a) => a.group.id === id), others = g.present_count - g.present.length;
    const busy = g.talkers.length > 0;
    talker = g.talkers[0]?.id ?? ""; // who has had the floor for longest
    write(title, nameOf(g));
    const alone = !!desk.board?.patches.some((p) => p.id === g.patch && p.apart.length > 0);
    write(mark, alone ? "ALONE" : g.patch ? "Patched" : g.protected && !g.open_to?.includes("browser") ? "No key here" : station?.state && !isOn(id) ? "Not a member" : g.recorded ? "Recording" : "");
    mark.classList.toggle("warning", alone);
    write(floor, busy ? g.talkers.map((t) => talkerWords(t, t.alias)).join(" + ") : alarm ? alarmWords[alarm.kind] : g.disabled ? "Disabled" : "Idle");
    lock.hidden = !g.protected;
    write(lock, g.open_to ? `Protected, but open to: ${g.open_to.map((end) => endWords[end] ?? end).join(", ")}` : "Protected end to end");
    write(queue, g.queue.length ? `Waiting: ${names(g.queue)}` : "");
    write(present, `${g.present_count} of ${g.member_count} present${g.present_count ? ": " : ""}${names(g.present)}${others ? `, and ${others} more` : ""}`);
    write(listen, muted.has(id) ? "Muted" : "Listening");
    listen.classList.toggle("warning", muted.has(id));
    listen.hidden = !isOn(id);
    cut.hidden = !busy || !can("cut-off");
    element.classList.toggle("busy", busy);
    element.classList.toggle("alarmed", !!alarm);
    talk.show();
  } };
});

/** @param {Board} board */
export function showGroups(board) {
  showCards(board.groups);
  const keys = station ? "Keys 1 to 9 go to a group; hold Space to talk there." : "The administrator has no voice: log in as a user to listen and talk.";
  const more = board.more_groups ? `${board.more_groups} quiet groups are not shown. ` : "";
  write(byId("cards-note"), board.groups.length ? more + keys : "There are no groups yet. Add or import some under Plan.");
}

addEventListener("keydown", (e) => {
  const typing = e.target instanceof HTMLElement && e.target.matches("input, select, dialog *");
  if (typing || e.ctrlKey || e.metaKey || e.altKey || !/^[1-9]$/.test(e.key)) return;
  const key = byId("cards").children[Number(e.key) - 1]?.querySelector(".talk");
  if (key instanceof HTMLElement && !key.hidden) key.focus();
  else if (document.activeElement instanceof HTMLElement) document.activeElement.blur(); // or Space would key the last group
});
