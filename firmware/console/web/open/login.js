import { attempt, byId, get, request } from "./page.js";

/** @param {Me} me */
const enter = (me) => location.replace(me.abilities.includes("watch") ? "/" : "/handset");

/** @param {object} proof */
const logIn = async (proof) => enter(await (await request("POST", "/api/login", proof)).json());

for (const form of document.forms) {
  form.onsubmit = attempt(() => logIn(Object.fromEntries(new FormData(form))));
}

// A link from elsewhere comes without the cookie, so the visitor may be logged in after all.
async function arrive() {
  const code = location.hash.slice(1);
  history.replaceState(null, "", "/login");
  /** @type {Me | null} */
  const me = await get("/api/me").catch(() => null);
  if (code) await logIn({ code });
  else if (me) enter(me);
}

addEventListener("hashchange", attempt(arrive));
attempt(arrive, byId("problem"))();
