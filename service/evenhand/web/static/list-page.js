// The list of maps, or of policies.

import { actionsView } from "./actions.js";
import { aliasBadges, refreshAliases } from "./aliases.js";
import { get } from "./api.js";
import { $, button, h, load, message, put } from "./dom.js";
import { timeline } from "./history.js";
import { importForm } from "./import-form.js";
import { factsView } from "./kinds.js";

const page = $("#page-list");
let shown = null;

function card(kind, item) {
  const title = h("h2", {}, h("a", { href: `#/${kind.path}/${item.id}` }, kind.title(item)), aliasBadges(item));
  const view = h("section", { "aria-label": kind.title(item) });
  function onDeleted() {
    const note = h("p", { class: "done", tabindex: -1 }, `“${kind.title(item)}” has been deleted.`);
    view.replaceWith(note);
    note.focus();
  }
  return put(view, title, factsView(kind, item), actionsView(kind, item, onDeleted));
}

async function showPage(kind, place, cursor) {
  await load(place, "Loading…", async () => {
    const { items, next_cursor: next } = await get(`${kind.path}?${new URLSearchParams({ cursor })}`);
    if (!items.length && !cursor) return message("note", `There are no ${kind.path} yet.`);
    const older = h("div", {}, next && button(`Show older ${kind.path}`, () => showPage(kind, older, next)));
    return [items.map((item) => card(kind, item)), older];
  });
  if ($("section", place)) await refreshAliases().catch((error) => place.prepend(message("error", error.message)));
}

const clearImport = importForm(() => shown, () => showPage(shown, $("#list"), ""));

export function showList(kind) {
  shown = kind;
  clearImport();
  $("#history").open = false;
  $("h1", page).textContent = kind.heading;
  put($(":scope > p", page), kind.about, " ", h("a", { href: kind.start }, `Make a ${kind.noun}.`));
  showPage(kind, $("#list"), "");
}

$("#history").addEventListener("toggle", ({ target }) => {
  if (target.open) load($("div", target), "Loading…", () => timeline("The history", {}));
});

$("#find-form").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = `#/${shown.path}/${encodeURIComponent(event.target.elements.reference.value.trim())}`;
  event.target.reset();
});
