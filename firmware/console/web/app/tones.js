// The panel's tones (media/tone), as count, hertz and milliseconds.

const tones = { permit: [1, 1400, 80], refusal: [1, 400, 600], queued: [2, 700, 100], unconfirmed: [4, 400, 90], alarm: [5, 2400, 60], peril: [2, 2000, 150], ring: [6, 1700, 40] };

const context = new AudioContext();

/** A browser keeps quiet until its user has touched the page. */
export const audible = () => context.state === "running";
export const wakeSound = () => void context.resume().catch(() => {});
for (const touch of ["pointerup", "keydown"]) addEventListener(touch, wakeSound, { capture: true });

/** @param {keyof tones} name */
export function beep(name) {
  if (!audible()) return; // or it would come late
  const [count, frequency, milliseconds] = tones[name];
  const length = milliseconds / 1000, start = context.currentTime;
  const oscillator = new OscillatorNode(context, { frequency }), level = new GainNode(context, { gain: 0 });
  for (let i = 0; i < count; i++) {
    level.gain.setTargetAtTime(0.4, start + 2 * i * length, 0.002);
    level.gain.setTargetAtTime(0, start + (2 * i + 1) * length, 0.002);
  }
  oscillator.connect(level).connect(context.destination);
  oscillator.start();
  oscillator.stop(start + 2 * count * length);
}

/**
 * A browser takes this for an error before the first touch.
 * @param {VibratePattern} pattern
 */
export const buzz = (pattern) => navigator.userActivation?.hasBeenActive && navigator.vibrate?.(pattern);

/** @param {Alarm[]} alarms those that are to be heard */
export function soundAlarms(alarms) {
  if (alarms.length === 0) return;
  beep(alarms.every((a) => a.kind === "peril") ? "peril" : "alarm");
  buzz([200, 100, 200]);
}

export const alarmWords = { emergency: "EMERGENCY", alert: "EMERGENCY ALERT", peril: "IMMINENT PERIL" };
