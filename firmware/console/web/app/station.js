// A user on the air: keys and state by WebSocket, speech by WebRTC. It finds its way
// back after any loss. The microphone is connected only while the key is down.

import { nameOf, request, sentence } from "../open/page.js";
import { beep, buzz, wakeSound } from "./tones.js";

const tickTime = 250; // the node lets go of a key after 1.5 s without word
const silentTime = 4000; // it sends the state every second
const tailTime = 150; // for the last syllable to get through the browser
const retryTime = 1000, offerTime = 6000, ringTime = 2500;

export class Station {
  /** @type {StationState | null} null while there is no link */
  state = null;
  /** @type {Key} what has come of the last press */
  key = { press: 0, floor: "idle" };
  /** The group of that press. */
  keyed = "";
  /** An emergency that the node has yet to confirm. It is raised again on each new link. */
  calling = false;
  /** Why the node has turned us away, or why there is no microphone. */
  trouble = "";
  started = false;

  #changed;
  #page = crypto.randomUUID();
  #speaker = new Audio();
  /** @type {WebSocket | null} */ #socket = null;
  /** @type {RTCPeerConnection | null} */ #peer = null;
  /** @type {MediaStreamTrack | null} */ #microphone = null;
  /** @type {Map<string, object>} what each new link must be told */ #settings = new Map();
  #down = false;
  #tail = 0;
  #heardAt = 0;
  #soundAt = 0;
  #rungAt = -Infinity;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = changed;
    this.#speaker.autoplay = true;
    this.#connect();
    setInterval(() => this.#tick(), tickTime);
    addEventListener("visibilitychange", () => this.started && !document.hidden && this.start());
    // Where the user has agreed before, no tap is needed.
    navigator.permissions?.query({ name: /** @type {PermissionName} */ ("microphone") })
      .then((permission) => void (permission.state === "granted" && this.start()), () => {});
  }

  get canTalk() { return this.#microphone?.readyState === "live"; }
  get canHear() { return this.started && !!this.state?.sound; }

  /** Asks for the microphone. Without one, the user can still listen. */
  async start() {
    this.#speaker.play().catch(() => {});
    try {
      if (!this.canTalk) [this.#microphone] = (await navigator.mediaDevices.getUserMedia({ audio: true })).getTracks();
      this.trouble = "";
    } catch (error) {
      this.trouble = /** @type {Error} */ (error).name === "NotAllowedError" ? "Allow the microphone in the browser's settings." : "There is no microphone.";
    }
    this.started = true;
    wakeSound();
    this.#speaker.play().catch(() => {});
    navigator.wakeLock?.request("screen").catch(() => {});
    this.#changed();
  }

  /** @param {string} group */
  select(group) { this.#set("select", { type: "select", group }); }
  /** @param {string} group @param {boolean} muted */
  mute(group, muted) { this.#set(`mute ${group}`, { type: "mute", group, muted }); }
  /** @param {GeolocationCoordinates} place */
  locate({ latitude, longitude }) { this.#set("position", { type: "position", latitude, longitude }); }
  /** @param {string[]} users @param {string} criteria */
  gather(users, criteria) { this.#send({ type: "gather", users, criteria }); }
  /** @param {string[]} users one, or an alias, or several of whom the first to answer has the call */
  call(users) { this.#send({ type: "call", users }); }
  /** @param {string} user */
  listen(user) { this.#send({ type: "listen", user }); }
  pickUp() { this.#send({ type: "pick-up" }); }
  hangUp() { this.#send({ type: "hang-up" }); }
  /** @param {string} service @param {string} user @param {{group?: string, target?: string}} about */
  ask(service, user, about = {}) { this.#send({ type: "ask", service, user, ...about }); }
  /** @param {string} [user] whose call-back request goes too */
  dismiss(user) { this.#send({ type: "dismiss", user }); }

  raise() {
    this.calling = true;
    this.#send({ type: "emergency" });
    this.#changed();
  }

  cancel() {
    this.calling = false;
    this.#send({ type: "cancel" });
    this.#changed();
  }

  /** @param {string} group */
  press(group) {
    clearTimeout(this.#tail);
    if (this.#down && group === this.keyed) return; // a finger that bounced
    this.release(false);
    this.keyed = group;
    this.key = { press: this.key.press + 1, floor: "asking" };
    if (!this.state) return this.#refuse("There is no link to the node.");
    if (!this.canTalk) return this.#refuse(this.trouble || "The microphone is not on yet.");
    this.#down = true;
    this.#transmit(this.#microphone);
    if (group) this.select(group);
    this.#send({ type: "press", press: this.key.press });
    this.#changed();
  }

  /** @param {boolean} gently */
  release(gently) {
    clearTimeout(this.#tail);
    if (!this.#down) return;
    if (gently) {
      this.#tail = setTimeout(() => this.release(false), tailTime);
      return;
    }
    this.#down = false;
    this.#transmit(null);
    this.#send({ type: "release" });
  }

  /** @param {MediaStreamTrack | null} track */
  #transmit(track) { this.#peer?.getSenders()[0].replaceTrack(track).catch(() => {}); }

  /**
   * A refusal is shown for long enough to be read.
   * @param {string} why
   */
  #refuse(why) {
    this.release(false);
    const key = (this.key = { press: this.key.press + 1, floor: "refused", why: sentence(why) });
    beep("refusal");
    buzz(400);
    setTimeout(() => {
      if (this.key === key) this.key = { press: key.press, floor: "idle" };
      this.#changed();
    }, 4000);
    this.#changed();
  }

  /** @param {string} name @param {object} message */
  #set(name, message) {
    this.#settings.set(name, message);
    this.#send(message);
  }

  /** @param {object} message */
  #send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  #connect() {
    const socket = (this.#socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/station?page=${this.#page}`));
    this.#heardAt = performance.now();
    socket.onopen = () => {
      this.#settings.forEach((message) => this.#send(message));
      if (this.calling) this.raise();
      this.#offer();
    };
    socket.onmessage = (e) => this.#receive(JSON.parse(e.data));
    socket.onclose = (e) => this.#lose(e.reason);
  }

  /** @param {string} why */
  #lose(why) {
    if (this.#socket) Object.assign(this.#socket, { onopen: null, onmessage: null, onclose: null }).close();
    this.#peer?.close();
    this.#socket = this.#peer = this.state = null;
    if (why) this.trouble = sentence(why);
    if (this.key.floor !== "idle" && this.key.floor !== "refused") this.#refuse("The link to the node was lost.");
    request("GET", "/api/me").catch(() => {}); // which leaves the page if the pass has ended
    setTimeout(() => this.#connect(), retryTime * (why ? 5 : 1));
    this.#changed();
  }

  #tick() {
    const now = performance.now();
    if (this.#down) this.#send({ type: "hold" });
    if (this.#down && !this.canTalk) this.#refuse("The microphone has stopped.");
    if (this.#socket && now - this.#heardAt > silentTime) this.#lose("");
    if (this.state?.sound) this.#soundAt = now;
    else if (this.state && now - this.#soundAt > offerTime) this.#offer();
  }

  /** The node needs no candidates: it answers with its own, and waits for our checks. */
  async #offer() {
    this.#soundAt = performance.now();
    this.#peer?.close();
    const peer = (this.#peer = new RTCPeerConnection());
    peer.addTransceiver("audio");
    peer.ontrack = (e) => (this.#speaker.srcObject = new MediaStream([e.track]));
    await peer.setLocalDescription();
    if (peer === this.#peer) this.#send({ type: "offer", sdp: peer.localDescription?.sdp });
  }

  /** @param {StationState | StationAnswer} message */
  #receive(message) {
    this.#heardAt = performance.now();
    if (message.type === "answer") {
      if (message.why) this.trouble = sentence(message.why);
      else this.#peer?.setRemoteDescription({ type: "answer", sdp: message.sdp }).catch(() => {}); // the next offer mends it
      return;
    }
    if (!this.state && this.canTalk) this.trouble = "";
    this.#sound(message);
    this.state = message;
    if (message.forbidden || message.alarms.some((a) => a.own && a.kind !== "peril")) this.calling = false;
    if (message.key.press === this.key.press) this.#follow(message.key);
    this.#changed();
  }

  /**
   * Says what is new to a user who is not looking.
   * @param {StationState} now
   */
  #sound(now) {
    const was = this.state, asked = (now.call_backs?.length ?? 0) > (was?.call_backs?.length ?? 0);
    if (now.in_alert_area && !was?.in_alert_area) beep("peril");
    else if (was && now.selected !== was.selected && now.news?.number !== was.news?.number) beep("queued");
    else if (asked || (now.setup === "ringing" && performance.now() - this.#rungAt > ringTime)) {
      this.#rungAt = performance.now();
      beep("ring");
    } else return;
    buzz(300);
  }

  /** @param {Key} key */
  #follow(key) {
    const changed = key.floor !== this.key.floor;
    if (key.floor === "refused") return this.#refuse(key.why ?? "");
    this.key = key;
    if (changed && key.floor === "queued") beep("queued");
    if (changed && key.floor === "granted") {
      beep("permit");
      buzz(60);
    }
  }
}

/**
 * What a talk button says.
 * @param {Key} key
 */
export const keyWords = (key) =>
  ({ idle: "Hold to talk", asking: "Wait…", queued: `Queued, no. ${key.place}`, granted: "TALK", refused: "NOT SENT" })[key.floor];

/** @param {Party | undefined} talker @param {Party | undefined} alias */
export const talkerWords = (talker, alias) => (alias ? `${nameOf(alias)} (${nameOf(talker)})` : nameOf(talker));
