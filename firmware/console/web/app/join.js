// Join codes, and the browsers that are logged in.

import { attempt, byId, field, get, list, make, nameOf, request, write } from "../open/page.js";
import { ask, desk } from "./desk.js";

/** The pass whose code is on the screen. */
let shown = "";

const showPasses = list(byId("passes"), (/** @type {Pass} */ p) => p.id, (pass) => {
  const detail = make("span", { className: "aside" }), name = nameOf(pass.user);
  const revoke = () => ask(`Revoke this pass of ${name}?`, ["Its browser goes off the air at once."], {
    Revoke: () => request("DELETE", `/api/passes/${pass.id}`).then(refresh),
  });
  const element = make("div", {}, make("p", {}, make("b", {}, name), detail), make("button", { onclick: revoke, hidden: !!pass.own }, "Revoke…"));
  return { element, show(p) {
    const left = `Code not used yet, ${Math.ceil((p.seconds_left ?? 0) / 60)} min left`;
    write(detail, p.own ? "This browser" : { code: left, joined: `Joined from ${p.address}`, handset: `Handset, from ${p.address}`, "log-in": `Logged in from ${p.address}` }[p.kind]);
  } };
});

async function refresh() {
  const asked = shown;
  /** @type {Pass[]} */
  const passes = (await get("/api/passes")).passes;
  showPasses(passes.reverse());
  const pass = passes.find((p) => p.id === shown);
  if (shown && shown === asked && pass?.kind !== "code") {
    byId("invitation").replaceChildren(make("b", {}, pass ? `${nameOf(pass.user)} has joined.` : "The code has ended."));
    shown = "";
  }
}

export async function openJoin() {
  /** @type {Plan} */
  const plan = await get("/api/plan");
  const users = (plan.users ?? []).filter((u) => !u.disabled).sort((a, b) => nameOf(a).localeCompare(nameOf(b)));
  byId("invitee").replaceChildren(new Option("Choose a user", ""), ...users.map((u) => new Option(nameOf(u), u.id)));
  await refresh();
}

byId("invite").onsubmit = attempt(async () => {
  const user = field("invitee").value, name = byId("invitee").querySelector(":checked")?.textContent;
  /** @type {Invitation} */
  const invitation = await (await request("POST", "/api/passes", { user })).json();
  shown = invitation.id;
  byId("invitation").replaceChildren(
    make("b", {}, `For ${name}, on one phone`),
    make("img", { src: `data:image/png;base64,${invitation.qr_png}`, alt: invitation.link }),
    make("p", {}, "Put the phone on this network, and scan with its camera. Or open ", make("code", {}, new URL(invitation.link).host), " and type ", make("code", {}, invitation.code)));
  await refresh();
});

setInterval(() => desk.page === "join" && refresh().catch(() => {}), 2000);
