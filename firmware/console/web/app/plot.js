// The crew around the vehicle, north up, with rings for distance. There is no map.

import { byId, nameOf, write } from "../open/page.js";

const degree = Math.PI / 180, earthRadius = 6371009;
/** The outer ring's, in the picture's units. */
const radius = 100;
/** Somebody who is farther, in metres, is put on the rim, so that the scene is not lost in a dot. */
const farthest = 5000;
/** A label's height, and about the width of each of its letters. */
const leading = 9, letter = 4.8;
const staleSeconds = 120;

/**
 * Metres east and north, on a flat map.
 * @param {Place} place
 * @param {Place} from
 */
function offset(place, from) {
  const east = ((place.longitude - from.longitude + 540) % 360) - 180;
  return [east * degree * earthRadius * Math.cos(from.latitude * degree), (place.latitude - from.latitude) * degree * earthRadius];
}

/** @param {number} metres */
const length = (metres) => (metres < 1000 ? `${Math.round(metres)} m` : `${+(metres / 1000).toFixed(1)} km`);

/**
 * @param {Place} place
 * @param {Place | undefined} vehicle
 */
export function whereIs(place, vehicle) {
  if (!vehicle) return `${place.latitude.toFixed(5)}, ${place.longitude.toFixed(5)}`;
  const [east, north] = offset(place, vehicle);
  return `${length(Math.hypot(east, north))} ${["N", "NE", "E", "SE", "S", "SW", "W", "NW"].at(Math.round(Math.atan2(east, north) / degree / 45))}`;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * In metres from the middle of the plot.
 * @param {Area} area
 * @param {Place} middle
 */
function outline({ corners, centre, radius: metres = 0, from = 0, angle }, middle) {
  if (!centre) return (corners ?? []).map((corner) => offset(corner, middle));
  const [east, north] = offset(centre, middle);
  const arc = Array.from({ length: 61 }, (_, i) => (from + ((angle || 360) * i) / 60) * degree).map((a) => [east + metres * Math.sin(a), north + metres * Math.cos(a)]);
  return angle ? [[east, north], ...arc] : arc;
}

/**
 * Takes the line nearest to y on which a label covers no other, if there is one close by.
 * @param {number[][]} taken as left, right and line
 * @param {number} left
 * @param {number} right
 * @param {number} y
 */
function freeLine(taken, left, right, y) {
  const line = [0, -1, 1, -2, 2].map((n) => y + n * leading).find((at) => taken.every(([l, r, other]) => r < left || l > right || Math.abs(other - at) >= leading - 0.1)) ?? y;
  taken.push([left, right, line]);
  return line;
}

/**
 * @param {Crew} crew
 * @param {Set<string>} alarmed users
 */
export function showPlot({ vehicle, people, areas }, alarmed) {
  const placed = people.flatMap((p) => (p.position ? [{ ...p, position: p.position }] : [])), middle = vehicle ?? placed[0]?.position;
  byId("plot").toggleAttribute("hidden", !middle);
  if (!middle) return write(byId("plot-note"), "Neither the vehicle nor anybody else has a position yet.");
  const reach = Math.max(0, ...placed.map((p) => Math.hypot(...offset(p.position, middle))).filter((metres) => metres <= farthest));
  const range = [50, 100, 200, 500, 1000, 2000].find((metres) => metres >= reach) ?? farthest, scale = radius / range;
  /** @type {number[][]} */
  const labels = vehicle ? [[-4, 4, 0]] : [];
  const dots = placed.sort((a, b) => +alarmed.has(b.id) - +alarmed.has(a.id)).map((p) => {
    const [east, north] = offset(p.position, middle), beyond = Math.max(1, Math.hypot(east, north) / range);
    const x = (east * scale) / beyond, y = (-north * scale) / beyond, old = !p.online || p.position.age_seconds > staleSeconds;
    const label = `${alarmed.has(p.id) ? "! " : ""}${nameOf(p).replace(/^(.{15}).{2,}/u, "$1…")}${beyond > 1 ? ` (${length(beyond * range)})` : ""}`;
    const left = x > 0 ? x - 6 - letter * label.length : x + 6, line = freeLine(labels, left, left + letter * label.length, y);
    return shape("g", { class: `person${alarmed.has(p.id) ? " alarmed" : ""}${old ? " old" : ""}`, "data-id": p.id },
      shape("circle", { cx: x, cy: y, r: alarmed.has(p.id) ? 4.5 : 3 }), shape("text", { x: x + (x > 0 ? -6 : 6), y: line + 3, "text-anchor": x > 0 ? "end" : "start" }, label));
  });
  byId("plot").replaceChildren(
    ...areas.map((a) => shape("polygon", { class: a.alert ? "alert" : "", points: outline(a, middle).map(([east, north]) => `${east * scale},${-north * scale}`).join(" ") }, shape("title", {}, a.name))),
    ...[0.5, 1].flatMap((part) => [shape("circle", { class: "ring", r: radius * part }), shape("text", { class: "scale", y: radius * part + 8 }, length(range * part))]),
    shape("text", { class: "scale", y: -radius - 2 }, "N"),
    ...(vehicle ? [shape("rect", { x: -4, y: -4, width: 8, height: 8 })] : []),
    ...dots.reverse(),
  );
  const old = vehicle && vehicle.age_seconds > staleSeconds ? ` Its fix is ${Math.round(vehicle.age_seconds / 60)} minutes old.` : "";
  write(byId("plot-note"), `${vehicle ? "The square is the vehicle." + old : `The vehicle has no position, so ${nameOf(placed[0])} is in the middle.`} A hollow dot is an old position.`);
}
