// Who is out there and where, in which role, and what the dispatcher can ask of each.

import { attempt, byId, field, get, list, make, nameOf, request, write } from "../open/page.js";
import { ask, byName, can, choice, desk, me, station, ticks } from "./desk.js";
import { showPlot, whereIs } from "./plot.js";

const lookTime = 2000, maxRows = 100;

/** @type {Crew} */
let crew = { people: [], aliases: [], areas: [] };
let lookedAt = 0;

export async function openCrew() {
  lookedAt = performance.now();
  crew = await get("/api/crew");
  showCrew();
}

/** What can be asked of a user. Those that end in an ellipsis are about a group. */
const errands = [
  { id: "call-back", name: "Ask to call back" },
  { id: "cancel-call-back", name: "Take the call-back request back" },
  { id: "private-call", name: "Have the radio call me" },
  { id: "select", name: "Switch the radio to…" },
  { id: "group-call", name: "Have the radio call…" },
  { id: "join", name: "Ask the radio to join…" },
  { id: "leave", name: "Ask the radio to leave…" },
  { id: "only", name: "Take off all groups but…" },
];

/** @param {Person} person */
function askOf(person) {
  const listening = crew.may_listen ? [{ id: "listen", name: "Listen, with no sign on the radio (logged)" }] : [];
  const what = choice("what", [{ id: "locate", name: "Ask for the position" }, ...(station ? [...errands, ...listening] : [])]);
  const group = choice("group", person.groups), groupField = make("label", { hidden: true }, "Group", group);
  what.onchange = () => (groupField.hidden = !what.selectedOptions[0].text.endsWith("…"));
  ask(nameOf(person), [make("label", {}, "What", what), groupField], { async Send() {
    if (what.value === "locate") await request("POST", `/api/crew/${encodeURIComponent(person.id)}/locate`);
    else if (what.value === "listen") station?.listen(person.id);
    else station?.ask(what.value, person.id, groupField.hidden ? {} : { group: group.value });
  } });
}

/** @param {Party} party */
const rolesOf = (party) => crew.aliases.filter((a) => a.holders.some((h) => h.id === party.id)).map(nameOf);

/** @param {number} seconds */
const ago = (seconds) => (seconds < 90 ? `${seconds} s` : seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`) + " ago";

const showPeople = list(byId("people"), (/** @type {Person} */ p) => p.id, (person) => {
  const name = make("b"), detail = make("span", { className: "aside" });
  const call = make("button", { onclick: () => station?.call([person.id]) }, "Call"), more = make("button", { onclick: () => askOf(person) }, "Ask…");
  const element = make("div", {}, make("p", {}, name, detail), call, more);
  return { element, show(p) {
    person = p;
    write(name, [nameOf(p), ...rolesOf(p)].join(", "));
    const place = p.position ? `${whereIs(p.position, crew.vehicle)}, ${ago(p.position.age_seconds)}` : "No position";
    write(detail, [...(p.alert_areas ?? []).map((area) => `IN ${area}`), ...(p.online ? [] : ["NO LINK"]), place].join(" · "));
    more.hidden = !p.online || p.id === me.user.id;
    call.hidden = more.hidden || !station;
    element.classList.toggle("warning", !!p.alert_areas);
  } };
});

/** @param {Alias} alias */
function handOver(alias) {
  const users = new Set(alias.holders.map((p) => p.id)), groups = new Set(alias.groups.map((g) => g.id));
  const one = choice("holder", [{ id: "", name: "Nobody" }, ...alias.users]);
  one.value = alias.holders[0]?.id ?? "";
  const single = alias.max_holders === 1;
  ask(`Hand over ${nameOf(alias)}`, [
    single ? make("label", {}, "To", one) : ticks("To", alias.users, users), ticks("Shown on all groups, or else only on", desk.board?.groups ?? [], groups),
  ], { "Hand over": () =>
    request("PUT", `/api/aliases/${encodeURIComponent(alias.id)}/holders`, { users: single ? [one.value].filter(Boolean) : [...users], groups: [...groups] }).then(openCrew),
  });
}

const showRoles = list(byId("roles"), (/** @type {Alias} */ a) => a.id, (alias) => {
  const name = make("b"), holders = make("span", { className: "aside" });
  const call = make("button", { onclick: () => station?.call([alias.id]) }, "Call");
  const element = make("div", {}, make("p", {}, name, holders), call, make("button", { hidden: !can("assign"), onclick: () => handOver(alias) }, "Hand over…"));
  return { element, show(a) {
    alias = a;
    write(name, nameOf(a));
    write(holders, (a.holders.map(nameOf).join(", ") || "Nobody") + (a.groups.length ? `, on ${a.groups.map(nameOf).join(", ")}` : ""));
    call.hidden = !station || a.holders.every((p) => p.id === me.user.id);
  } };
});

byId("find-person").oninput = showCrew;

export function showCrew() {
  if (desk.page !== "crew") return;
  if (performance.now() - lookedAt > lookTime) attempt(openCrew, make("p"))(); // a lost link has its own strip
  const wanted = field("find-person").value.trim().toLowerCase();
  const people = crew.people.filter((p) => [p.id, nameOf(p), ...rolesOf(p)].join(" ").toLowerCase().includes(wanted)).sort(byName);
  const more = Math.max(0, people.length - maxRows) + (crew.more_people ?? 0);
  showPeople(people.slice(0, maxRows));
  write(byId("people-note"), more ? `${more} more are not shown.` : people.length ? "" : "Nobody.");
  showRoles(crew.aliases);
  showPlot(crew, new Set(desk.board?.alarms.map((a) => a.user.id)));
}
