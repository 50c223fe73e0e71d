// The console's frame: its pages, and the live board that they all draw on.

import { attempt, byId, get, request, tell, write } from "../open/page.js";
import { showAlarms } from "./alarms.js";
import { showCall } from "./call.js";
import { openCrew, showCrew } from "./crew.js";
import { can, desk, redraw, station, timeOf, views } from "./desk.js";
import { showGroups } from "./groups.js";
import { openJoin } from "./join.js";
import { openLog, showLog } from "./log.js";
import { showPatching } from "./patch.js";
import { openPlan } from "./plan.js";
import { faultsOf, openSystem, showSystem } from "./system.js";
import { audible } from "./tones.js";
import { openVehicles } from "./vehicles.js";

const silentTime = 5000; // the node sends the board every two seconds at the least

/** @type {Record<string, () => Promise<unknown>>} */
const pages = { groups: async () => {}, crew: openCrew, log: openLog, join: () => Promise.all([openJoin(), openVehicles()]), plan: openPlan, system: openSystem };

function turnPage() {
  desk.page = Object.hasOwn(pages, location.hash.slice(1)) ? location.hash.slice(1) : "groups";
  for (const name of Object.keys(pages)) byId(`${name}-page`).hidden = name !== desk.page;
  for (const tab of byId("tabs").children) tab.setAttribute("aria-current", String(tab.getAttribute("href") === `#${desk.page}`));
  attempt(pages[desk.page])();
}

/** @param {Board} board */
function showFrame(board) {
  const faults = faultsOf(board.health).length;
  write(byId("health"), !board.health ? "" : faults ? `${faults} ${faults > 1 ? "faults" : "fault"}` : "Node OK");
  byId("health").classList.toggle("warning", faults > 0);
  write(byId("clock"), timeOf(new Date()));
  const quiet = !audible() || (station && !station.started);
  tell(byId("sound"), quiet ? "Sound is off, alarms too. Press here to turn it on." : station?.trouble ?? "");
}

/** @type {EventSource} */
let stream;
let heardAt = 0;

function listen() {
  stream?.close();
  heardAt = performance.now();
  stream = new EventSource("/api/events");
  stream.onmessage = (e) => {
    heardAt = performance.now();
    desk.board = /** @type {Board} */ (JSON.parse(e.data));
    desk.skew = Date.now() - Date.parse(desk.board.now);
    showLink(true);
    redraw();
  };
  stream.onerror = () => {
    heardAt = -Infinity;
    showLink(false);
  };
}

/** @param {boolean} up */
function showLink(up) {
  byId("lost").hidden = up;
  document.body.classList.toggle("stale", !up);
}

setInterval(() => {
  if (performance.now() - heardAt > silentTime) {
    showLink(false);
    // The pass may have ended, or the user's rights have changed.
    get("/api/me").then((/** @type {Me} */ me) => me.abilities.includes("watch") || location.replace("/handset"), () => {});
    listen();
  }
  redraw();
}, 1000);

for (const element of document.querySelectorAll("[data-needs]")) {
  element.toggleAttribute("hidden", !can(/** @type {Ability} */ (element.getAttribute("data-needs"))));
}
byId("sound").onclick = () => station?.start();
byId("problem").onclick = () => tell(byId("problem"), "");
byId("log-out").onclick = attempt(async () => {
  await request("POST", "/api/logout");
  location.replace("/login");
});
views.push(showAlarms, showFrame, showGroups, showPatching, showCall, showCrew, showLog, showSystem);
addEventListener("hashchange", turnPage);
turnPage();
listen();
