// Aliases: names that callers use in place of an id, and that can be moved behind them.

import { everyItem, get, post, remove } from "./api.js";
import { $, $$, button, h, message, option, put, quiet } from "./dom.js";
import { onSubmit } from "./forms.js";
import { timeline } from "./history.js";

const panels = new Map();
const targetOf = (alias) => alias.map_id ?? alias.policy_id;
const pathOf = (name) => `aliases/${encodeURIComponent(name)}`;

export const aliasBadges = (item) => h("span", { class: "badges", "data-aliases-of": item.id });

/** Reads the aliases, and brings every badge on the page up to date, since a move changes two. */
export async function refreshAliases(request) {
  const aliases = await everyItem("aliases", request);
  for (const badges of $$("[data-aliases-of]")) {
    const pointing = aliases.filter((alias) => targetOf(alias) === badges.dataset.aliasesOf);
    put(badges, pointing.map(({ name }) => h("span", { class: "badge" }, `@${name}`)));
  }
  return aliases;
}

export async function aliasPanel(kind, item) {
  const field = `${kind.noun}_id`;
  const pointing = h("div");
  const others = h("datalist", { id: `aliases-${item.id}` });
  const note = h("input", { name: "note", maxlength: 1000, autocomplete: "off" });
  const input = h("input", { name: "alias", required: true, list: others.id, spellcheck: "false", autocapitalize: "off", autocomplete: "off" });
  const form = h(
    "form",
    {},
    h("label", {}, "Note for the history ", h("small", {}, "It is kept for good, with the next move or rollback."), note),
    h("div", { class: "inline" }, h("label", {}, "Alias to point here", input, others), h("button", {}, "Set the alias")),
    h("div", { class: "outcome", "aria-live": "polite" }),
  );
  const { run } = onSubmit(form, set);
  const said = (text) => h("p", { class: "done", tabindex: -1, "data-focus": true }, text);

  async function refresh() {
    const aliases = (await refreshAliases()).filter((alias) => alias[field]);
    const rows = await Promise.all(aliases.filter((alias) => alias[field] === item.id).map(aliasView));
    put(pointing, rows.length ? rows : quiet(`No alias points at this ${kind.noun}.`));
    put(others, aliases.filter((alias) => alias[field] !== item.id).map(({ name }) => option(name)));
    return aliases;
  }

  /** A move also outdates the timeline, and the last message, of any other open panel. */
  async function refreshAll() {
    for (const [other, refreshOther] of panels) {
      if (!other.isConnected) panels.delete(other);
      else if (other !== form) await refreshOther().then(() => put($(".outcome", other)));
    }
    await refresh();
  }

  async function aliasView(alias) {
    const name = `@${alias.name}`;
    const action = (label, ask) => button(label, () => run(() => ask(alias)), { "aria-label": `${label} ${name}` });
    return [
      h("p", { class: "alias" }, h("code", {}, name), alias[`previous_${field}`] && action("Roll back", askToRollBack), action("Remove", askToRemove)),
      await timeline(`The timeline of ${name}`, { alias: alias.name }),
    ];
  }

  /** A note is for one move. */
  async function send(path, body, request) {
    const alias = await post(path, { ...body, note: note.value.trim() || null }, request);
    note.value = "";
    await refreshAll();
    return alias;
  }

  async function askToRollBack(alias) {
    const question = `If you roll @${alias.name} back, its callers get ${alias[`previous_${field}`]} again within a second.`;
    return confirmation(question, "Roll back the alias", async () => {
      const moved = await send(`${pathOf(alias.name)}/rollback`, {}, { headers: { "If-Match": alias.etag } });
      return said(`@${alias.name} now points at ${moved[field]}.`);
    });
  }

  function confirmation(question, action, work) {
    const asked = h("p", { class: "warning", tabindex: -1, "data-focus": true }, question);
    return [asked, button(action, () => run(work), { class: "danger" })];
  }

  async function askToRemove({ name, etag }) {
    return confirmation(`Calls to @${name} will fail once it is removed.`, "Remove the alias", async () => {
      await remove(pathOf(name), { "If-Match": etag });
      await refreshAll();
      return said(`@${name} has been removed.`);
    });
  }

  /** The condition stops the change if someone else has set the alias in the meantime. */
  async function point(name, condition) {
    await send(pathOf(name), { [field]: item.id }, { method: "PUT", headers: condition });
    return said(`@${name} now points at this ${kind.noun}.`);
  }

  async function set() {
    const name = input.value.trim().replace(/^@/, "");
    if (!/^[A-Za-z0-9][\w.-]{0,63}$/.test(name)) {
      return message("error", "An alias has up to 64 letters, digits, dots, dashes and underscores, and starts with a letter or a digit.");
    }
    const alias = (await everyItem("aliases")).find((known) => known.name === name);
    if (!alias) return point(name, { "If-None-Match": "*" });
    const move = () => point(name, { "If-Match": alias.etag });
    // It points here already, or at the other kind, which the service refuses with its reason.
    if (!alias[field] || alias[field] === item.id) return move();
    const now = await get(`${kind.path}/${alias[field]}`);
    const question = `@${name} points at “${kind.title(now)}” (${now.id}). If you move it, its callers get this ${kind.noun} within a second.`;
    return confirmation(question, "Move the alias", move);
  }

  await refresh();
  panels.set(form, refresh);
  return [quiet(`Callers can use an alias in place of the id, so that you can swap the ${kind.noun} behind them.`), pointing, form];
}
