// What the console's parts share: the user, the board, the headset and dialogs.

import { attempt, get, make, nameOf, write } from "../open/page.js";
import { whileHeld } from "./keys.js";
import { Station, keyWords } from "./station.js";

/** @type {Me} */
export const me = await get("/api/me");
/** @param {Ability} ability */
export const can = (ability) => me.abilities.includes(ability);

export const desk = {
  page: "",
  /** @type {Board | null} */
  board: null,
  /** How far this device's clock is ahead of the node's, in milliseconds. */
  skew: 0,
};

/** @type {((board: Board) => void)[]} */
export const views = [];
export const redraw = () => views.forEach((view) => desk.board && view(desk.board));

export const station = can("talk") ? new Station(redraw) : null;

/**
 * A time of the node's by this device's clock, which is likelier to be right.
 * @param {string} time
 */
export const ourTime = (time) => new Date(Date.parse(time) + (Math.abs(desk.skew) > 2000 ? desk.skew : 0));
/** @param {Date} date */
export const timeOf = (date) => date.toLocaleTimeString("en-GB");

/** @param {string} group empty for the private or ad hoc call */
export const isOn = (group) => (group ? !!station?.state?.groups.some((g) => g.id === group) : !!station?.state?.private);

/**
 * @param {string} group
 * @param {() => void} [pressed]
 */
export function talkButton(group, pressed) {
  const element = make("button", { className: "key primary talk" });
  whileHeld(element, () => {
    pressed?.();
    if (!station?.started) station?.start();
    if (group && station?.state?.private && !station.state.ambient) station.hangUp(); // or the words would go there
    station?.press(group);
  }, (lifted) => station?.keyed === group && station.release(lifted));
  return { element, show() {
    /** @type {Key} */
    const key = station?.keyed === group ? station.key : { press: 0, floor: "idle" };
    write(element, key.why ? `${keyWords(key)}: ${key.why}` : keyWords(key));
    for (const floor of ["asking", "queued", "granted", "refused"]) element.classList.toggle(floor, floor === key.floor);
    element.hidden = !isOn(group) && key.floor === "idle";
  } };
}

/**
 * Boxes to tick, which keep chosen up to date.
 * @param {string} title
 * @param {Party[]} parties
 * @param {Set<string>} chosen
 */
export const ticks = (title, parties, chosen) => make("fieldset", {}, make("legend", {}, title), ...parties.map((p) => make("label", { className: "tick" },
  make("input", { type: "checkbox", value: p.id, checked: chosen.has(p.id), onchange: () => chosen.delete(p.id) || chosen.add(p.id) }), nameOf(p))));

/**
 * A list to choose one from.
 * @param {string} name
 * @param {Party[]} parties
 */
export const choice = (name, parties) => make("select", { name }, ...parties.map((p) => make("option", { value: p.id }, nameOf(p))));

/** @param {Party} a @param {Party} b */
export const byName = (a, b) => nameOf(a).localeCompare(nameOf(b));

/**
 * Opens a dialog, which stays open if an action fails. Enter is the first action.
 * @param {string} title
 * @param {(Node | string)[]} content
 * @param {Record<string, () => Promise<unknown>>} actions by their labels
 */
export function ask(title, content, actions = {}) {
  const problem = make("p", { className: "strip warning", hidden: true });
  problem.setAttribute("role", "alert");
  const buttons = Object.entries(actions).map(([label, action], at) => {
    const run = attempt(() => action().then(() => dialog.close()), problem);
    return { run, element: make("button", at === 0 ? { className: "primary" } : { type: "button", onclick: run }, label) };
  });
  const back = make("button", { type: "button", onclick: () => dialog.close(), autofocus: content.every((c) => typeof c === "string") }, buttons.length ? "Back" : "Close");
  const form = make("form", { onsubmit: buttons[0]?.run }, make("h2", {}, title), ...content, problem, make("div", { className: "row" }, ...buttons.map((b) => b.element), back));
  /** @type {HTMLDialogElement} */
  const dialog = make("dialog", { onclose: () => dialog.open || dialog.hidden || dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
}

/**
 * An alarm puts open dialogs aside, with what has been typed.
 * @param {boolean} aside
 */
export function putDialogsAside(aside) {
  for (const dialog of document.querySelectorAll("dialog")) {
    if (aside && dialog.open) Object.assign(dialog, { hidden: true }).close();
    else if (!aside && dialog.hidden) Object.assign(dialog, { hidden: false }).showModal();
  }
}
