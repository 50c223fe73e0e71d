// What all pages share. Text only ever becomes text nodes: the policy forbids anything else.

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Partial<HTMLElementTagNameMap[T]>} properties
 * @param {(Node | string)[]} children
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @param {Party | undefined} party */
export const nameOf = (party) => party?.name || party?.id || "";

/**
 * Leaves the same text alone, or a screen reader would say it again.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Shows an element with a text, or hides it for none.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function tell(element, text) {
  write(element, text);
  element.hidden = !text;
}

/**
 * Returns what shows a list in parent. Each item keeps its element, so that no button
 * is replaced under a finger or loses the focus.
 * @template T
 * @param {HTMLElement} parent
 * @param {(item: T) => string | number} keyOf
 * @param {(item: T) => {element: HTMLElement, show: (item: T) => void}} build
 */
export function list(parent, keyOf, build) {
  /** @type {Map<string | number, ReturnType<build>>} */
  let rows = new Map();
  return (/** @type {T[]} */ items) => {
    const old = rows;
    rows = new Map(items.map((item) => [keyOf(item), old.get(keyOf(item)) ?? build(item)]));
    old.forEach((row, key) => rows.has(key) || row.element.remove());
    items.forEach((item, at) => {
      const row = /** @type {ReturnType<build>} */ (rows.get(keyOf(item)));
      row.show(item);
      if (parent.children[at] !== row.element) parent.insertBefore(row.element, parent.children[at] ?? null);
    });
  };
}

/**
 * Throws the node's own words for a refusal. A body that is no file or form goes as JSON.
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @param {Record<string, string>} [headers]
 */
export async function request(method, path, body, headers) {
  const raw = body === undefined || typeof body === "string" || body instanceof Blob || body instanceof FormData;
  const response = await fetch(path, { method, headers, body: raw ? body : JSON.stringify(body) }).catch(() => {
    throw new Error("The node cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401 && location.pathname !== "/login") location.replace("/login");
  const json = response.headers.get("Content-Type") === "application/json";
  throw new Error(sentence(json ? (await response.json()).error : await response.text()));
}

/** @param {string} path */
export const get = async (path) => (await request("GET", path)).json();

/** @param {string} text */
export const sentence = (text) => (/^\S*[.:]/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1)).trim();

/**
 * Wraps a handler, so that its failure is shown and a form is not sent by the browser too.
 * @param {() => Promise<unknown>} action
 */
export function attempt(action, where = byId("problem")) {
  return (/** @type {Event | void} */ event) => {
    if (event?.type === "submit") event.preventDefault();
    tell(where, "");
    action().catch((/** @type {Error} */ error) => tell(where, error.message));
  };
}

/** What a browser keeps for the next visit, if it will. */
export const memory = {
  /** @param {string} key */
  get(key) {
    try { return localStorage.getItem(key); } catch { return null; }
  },
  /** @param {string} key @param {string} value */
  set(key, value) {
    try { localStorage.setItem(key, value); } catch { /* then it lasts for this visit */ }
  },
};

/** @param {boolean} night */
function applyTheme(night) {
  document.documentElement.classList.toggle("night", night);
  const button = document.getElementById("theme");
  if (!button) return;
  button.textContent = night ? "Day" : "Night";
  button.onclick = () => {
    memory.set("night", String(!night));
    applyTheme(!night);
  };
}

applyTheme((memory.get("night") ?? String(matchMedia("(prefers-color-scheme: dark)").matches)) === "true");
