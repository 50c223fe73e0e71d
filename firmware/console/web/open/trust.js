// Goes on to HTTPS as soon as the browser trusts the node, and until then shows how to.

import { byId, get } from "./page.js";

const secure = `https://${location.host}`;
const onward = () => `${secure}/login${location.hash}`;

/** @type {Authority} The node has no date of its own, and makes its certificate for ours. */
const authority = await get(`/api/authority?now=${new Date().toISOString()}`);
byId("subject").textContent = authority.subject;
byId("fingerprint").textContent = authority.fingerprint;

const apple = /iPhone|iPad|Macintosh/.test(navigator.userAgent) && navigator.maxTouchPoints > 0;
byId(apple ? "apple" : /Android/.test(navigator.userAgent) ? "android" : "computer").toggleAttribute("open", true);

async function probe() {
  byId("onward").setAttribute("href", onward());
  try {
    await fetch(`${secure}/healthz`, { mode: "no-cors", cache: "no-store" });
    location.replace(onward());
  } catch {
    byId("trying").hidden = true;
    byId("steps").hidden = false;
    setTimeout(probe, 2000);
  }
}

probe();
