// Users, groups and imports. Each change names the plan that it was made to, so that two
// editors cannot undo each other.

import { attempt, byId, field, make, nameOf, request } from "../open/page.js";
import { ask, ticks } from "./desk.js";

/** @typedef {"users" | "groups"} Kind */
/** @typedef {{key: string, label: string, type?: string, ticked?: string | boolean}} Field */

/**
 * The keys that the forms show. The others keep their values.
 * @type {Record<Kind, Field[]>}
 */
const fields = {
  users: [
    { key: "name", label: "Name" },
    { key: "secret", label: "New secret (empty keeps it, or makes one up)" },
    { key: "priority", label: "Priority, 0 to 255", type: "number" },
    { key: "role", label: "Commander", ticked: "commander" },
    { key: "disabled", label: "Disabled", ticked: true },
  ],
  groups: [
    { key: "name", label: "Name" },
    { key: "talk-limit", label: "Longest transmission, such as 30s" },
    { key: "dial", label: "Number for desk phones" },
    { key: "type", label: "Chat: members join, and are not called", ticked: "chat" },
    { key: "record", label: "Record", ticked: true },
    { key: "protected", label: "Protected: only handsets, panels and the plan's gateways can hear it", ticked: true },
    { key: "disabled", label: "Disabled", ticked: true },
  ],
};
const maxListed = 100;

/** @type {Plan} */
let plan = { domain: "" };
let version = "";

export async function openPlan() {
  const response = await request("GET", "/api/plan");
  [plan, version] = [await response.json(), response.headers.get("ETag") ?? ""];
  byId("domain-field").hidden = !!plan.domain;
  showLists();
}

function showLists() {
  const wanted = field("find").value.trim().toLowerCase();
  for (const kind of /** @type {Kind[]} */ (["users", "groups"])) {
    const found = (plan[kind] ?? []).filter((e) => `${e.id} ${e.name ?? ""}`.toLowerCase().includes(wanted));
    byId(kind).replaceChildren(...found.slice(0, maxListed).map((e) => {
      const detail = [e.id, e.role, e.members && `${e.members.length} members`, e.disabled && "disabled"].filter(Boolean).join(" · ");
      const button = make("button", { onclick: () => edit(kind, e) }, "Edit");
      button.setAttribute("aria-label", `Edit ${nameOf(e)}`);
      return make("div", {}, make("p", {}, make("b", {}, nameOf(e)), make("span", { className: "aside" }, detail)), button);
    }), found.length > maxListed ? `${found.length - maxListed} more: use Find.` : "");
  }
}

/** @param {Promise<Response>} sent */
async function conclude(sent) {
  /** @type {Outcome} */
  const { secrets } = await (await sent.catch((error) => openPlan().then(() => Promise.reject(error)))).json();
  if (secrets) {
    ask("Note these secrets now", [make("pre", {}, Object.entries(secrets).map((pair) => pair.join("  ")).join("\n")), "They are not shown again. A phone needs none: give it a code under Join."]);
  }
  await openPlan();
}

/** @param {Field} f @param {PlanEntry} entry */
function control(f, entry) {
  const input = make("input", f.ticked ? { type: "checkbox", checked: entry[f.key] === f.ticked } : { type: f.type ?? "text", value: String(entry[f.key] ?? "") });
  Object.assign(input, { name: f.key, autocomplete: "off" });
  const value = () => (f.ticked ? input.checked && f.ticked : f.type ? Number(input.value) : input.value) || undefined;
  return { key: f.key, value, element: f.ticked ? make("label", { className: "tick" }, input, f.label) : make("label", {}, f.label, input) };
}

/**
 * A user's groups, or a group's members: those of other nodes too.
 * @param {Kind} kind
 * @param {PlanEntry} entry
 */
function membership(kind, entry) {
  const all = (kind === "users" ? plan.groups : plan.users) ?? [];
  const chosen = new Set(entry.members ?? all.filter((g) => g.members?.includes(entry.id)).map((g) => g.id));
  const listed = new Set(all.map((e) => e.id)), strangers = [...chosen].filter((id) => !listed.has(id)).map((id) => ({ id }));
  return { chosen, element: ticks(kind === "users" ? "Groups" : "Members", [...all, ...strangers], chosen) };
}

/** @param {Kind} kind @param {PlanEntry} entry */
function edit(kind, entry) {
  const id = make("input", { name: "id", value: entry.id, required: true, disabled: !!entry.id, autocapitalize: "none", spellcheck: false });
  const controls = fields[kind].map((f) => control(f, entry)), { chosen, element } = membership(kind, entry);
  const path = () => `/api/${kind}/${encodeURIComponent(id.value.trim())}`, unchanged = { "If-Match": version };
  async function save() {
    if (!entry.id && plan[kind]?.some((e) => e.id === id.value.trim())) throw new Error("That ID is taken.");
    /** @type {Record<string, unknown>} */
    const body = { ...entry, id: undefined, ...Object.fromEntries(controls.map((c) => [c.key, c.value()])) };
    if (kind === "users") return conclude(request("PUT", `${path()}?groups=${encodeURIComponent([...chosen].join())}`, body, unchanged));
    for (const key of ["required", "receive-only"]) body[key] = /** @type {string[] | undefined} */ (body[key])?.filter((m) => chosen.has(m));
    return conclude(request("PUT", path(), { ...body, members: [...chosen] }, unchanged));
  }
  const remove = async () => ask(`Remove ${nameOf(entry)}?`, ["This takes effect at once, also in a call."], { Remove: () => conclude(request("DELETE", path(), undefined, unchanged)) });
  const [name, ...others] = controls.map((c) => c.element);
  ask(entry.id ? nameOf(entry) : `A new ${kind.slice(0, -1)}`, [make("label", {}, "ID: letters and digits", id), name, element, ...others],
    entry.id ? { Save: save, "Remove…": remove } : { Save: save });
}

byId("add-users").onclick = () => edit("users", { id: "" });
byId("add-groups").onclick = () => edit("groups", { id: "", members: [] });
byId("find").oninput = showLists;

byId("import").onsubmit = attempt(async () => {
  const form = new FormData();
  // Read now, so that what is applied is what was shown.
  for (const file of field("files").files ?? []) form.append("file", new Blob([await file.arrayBuffer()]), file.name);
  const path = `/api/import?${new URLSearchParams({ domain: plan.domain ? "" : field("domain").value.trim(), encoding: field("encoding").value.trim() })}`;
  const response = await request("POST", `${path}&dry-run`, form);
  /** @type {Outcome} */
  const { changes, notes = [] } = await response.json();
  const removed = changes.filter((line) => line.startsWith("-")).length;
  const lines = make("pre", { tabIndex: 0 }, [...changes, ...notes.map((note) => `Note: ${note}`)].join("\n"));
  const apply = () => conclude(request("POST", path, form, { "If-Match": response.headers.get("ETag") ?? "" }));
  ask(changes.length ? `Changes: ${changes.length}${removed ? `, of which ${removed} remove somebody or a group` : ""}` : "Nothing changes", [lines], changes.length ? { Apply: apply } : {});
});
