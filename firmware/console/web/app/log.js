// The incident log, and the last transmissions beside the groups.

import { attempt, byId, field, get, list, make, nameOf, tell, write } from "../open/page.js";
import { desk, ourTime, redraw, timeOf } from "./desk.js";

const pageSize = 100, recentSize = 8;
const urgent = ["emergency", "peril", "alert"];

const player = new Audio();
let playing = 0;
player.onended = () => play(0);
player.onerror = () => {
  if (playing) tell(byId("problem"), "That recording is no longer there.");
  play(0);
};

/** @param {number} number zero stops it */
function play(number) {
  playing = number;
  player.pause();
  if (number) Object.assign(player, { src: `/api/log/${number}/sound` }).play().catch(() => {});
  redraw();
}

/** @param {Entry} entry */
function playButton({ number, from }) {
  const element = make("button", { className: "play", onclick: () => play(playing === number ? 0 : number) });
  return { element, show(/** @type {Entry} */ e) {
    write(element, playing === number ? "Stop" : "Play");
    element.setAttribute("aria-label", `${element.textContent} ${nameOf(from)}`);
    element.hidden = !e.sound;
  } };
}

const showRecent = list(byId("recent"), (/** @type {Entry} */ e) => e.number, (e) => {
  const button = playButton(e), detail = `${nameOf(e.to)} · ${timeOf(ourTime(e.time))} · ${((e.milliseconds ?? 0) / 1000).toFixed(1)}\u00a0s`;
  const element = make("div", {}, make("p", {}, make("b", {}, nameOf(e.from)), make("span", { className: "aside" }, detail)), button.element);
  return { element, show: button.show };
});

const showEntries = list(byId("entries"), (/** @type {Entry} */ e) => e.number, (e) => {
  const button = playButton(e), time = new Date(e.time);
  const cells = [make("time", {}, make("b", {}, timeOf(time)), " ", make("span", {}, time.toLocaleDateString("sv"))), nameOf(e.from), nameOf(e.to), e.message, button.element];
  return { element: make("tr", { className: urgent.includes(e.kind) ? "danger" : "" }, ...cells.map((c) => make("td", {}, c))), show: button.show };
});

/** @type {Entry[]} */
let recent = [];
/** @type {Entry[]} */
let entries = [];
let before = 0, fetched = 0, fetching = false;

/** @param {string} query @returns {Promise<Entry[]>} */
async function load(query) {
  const page = await get(`/api/log?${query}`);
  if (page.fault) tell(byId("problem"), page.fault);
  return page.entries;
}

async function loadPage() {
  entries = await load(`limit=${pageSize}&before=${before}`);
  redraw();
}

export function openLog() {
  before = 0;
  field("utc-offset").value = String(-new Date().getTimezoneOffset());
  return loadPage();
}

/** @param {number} last */
async function follow(last) {
  fetching = true;
  try {
    const bursts = await load(`kind=burst&limit=${recentSize}&after=${last > fetched ? recent[0]?.number ?? fetched : 0}`);
    recent = [...bursts, ...(last > fetched ? recent : [])].slice(0, recentSize);
    if (desk.page === "log" && !before) await loadPage();
    fetched = last;
    redraw();
  } catch { /* the frame tells of a lost link */ }
  setTimeout(() => (fetching = false), 300);
}

/** @param {Board} board */
export function showLog(board) {
  if (board.last_entry !== fetched && !fetching) follow(board.last_entry);
  showRecent(recent);
  showEntries(entries);
  field("older").disabled = entries.length < pageSize;
  field("newest").disabled = !before;
  const wrong = Math.abs(desk.skew) > 60_000;
  tell(byId("clock-note"), wrong ? `The log goes by the node's clock, which says ${new Date(board.now).toLocaleString("sv")}. The administrator can set it, under System.` : "");
}

byId("newest").onclick = attempt(openLog);
byId("older").onclick = attempt(() => {
  before = entries[entries.length - 1].number;
  return loadPage();
});
