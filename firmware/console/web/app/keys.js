// Buttons that act while they are held, by finger, mouse, Space or Enter.

/**
 * Whatever might hide the end of a press is taken for its end. lifted is false then.
 * @param {HTMLElement} button
 * @param {() => void} down
 * @param {(lifted: boolean) => void} up
 */
export function whileHeld(button, down, up) {
  /** @type {number | string | null} the pointer or key that holds it */
  let holder = null;
  let watch = new AbortController();
  /** @param {number | string} by */
  function begin(by) {
    if (holder !== null) return;
    holder = by;
    watch = new AbortController();
    const options = { signal: watch.signal, capture: true };
    // On the window, since the button itself may be gone by then.
    addEventListener("pointerup", (e) => e.pointerId === holder && end(true), options);
    addEventListener("pointercancel", (e) => e.pointerId === holder && end(false), options);
    addEventListener("keyup", (e) => e.key === holder && end(true), options);
    addEventListener("blur", (e) => e.target === window && end(false), options);
    addEventListener("pagehide", () => end(false), options);
    addEventListener("visibilitychange", () => end(false), options);
    button.classList.add("down");
    down();
  }
  /** @param {boolean} lifted */
  function end(lifted) {
    holder = null;
    watch.abort();
    button.classList.remove("down");
    up(lifted);
  }
  button.onpointerdown = (e) => {
    if (e.button !== 0 || button.matches(":disabled")) return;
    button.setPointerCapture(e.pointerId); // a finger that slides off still holds it
    begin(e.pointerId);
  };
  button.onkeydown = (e) => {
    if (e.key !== " " && e.key !== "Enter") return;
    e.preventDefault();
    if (!e.repeat) begin(e.key);
  };
  button.oncontextmenu = (e) => e.preventDefault();
}

/**
 * For what a brush of a sleeve must not do.
 * @param {HTMLElement} button
 * @param {number} milliseconds
 * @param {() => void} action
 */
export function afterHolding(button, milliseconds, action) {
  let timer = 0;
  button.style.setProperty("--hold", `${milliseconds}ms`);
  whileHeld(button, () => (timer = setTimeout(action, milliseconds)), () => clearTimeout(timer));
}
