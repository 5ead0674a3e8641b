// One map's or policy's page: what it does, sending a file through it, and managing it.

import { actionsView } from "./actions.js";
import { aliasBadges, refreshAliases } from "./aliases.js";
import { get } from "./api.js";
import { applyForm } from "./apply-form.js";
import { $, h, load } from "./dom.js";
import { factsView } from "./kinds.js";

let latest = null;

const section = (heading, ...children) => h("section", {}, h("h2", {}, heading), children);

export async function showItem(kind, reference) {
  const mine = (latest = {});
  const title = $("#page-item h1");
  title.textContent = `The ${kind.noun} ${reference}`;
  await load($("#item"), "Loading…", async () => {
    const item = await get(`${kind.path}/${encodeURIComponent(reference)}`);
    if (mine === latest) title.textContent = kind.title(item);
    const audit = h("a", { href: `#/audit/${item.id}` }, `audit this ${kind.noun}`);
    return [
      aliasBadges(item),
      section(`What this ${kind.noun} does`, kind.result(item), h("p", {}, "To check it on people whose group is known, ", audit, ".")),
      section(kind.applying.heading, applyForm(kind, item)),
      section("Details and report", factsView(kind, item), actionsView(kind, item, () => void (location.hash = `#/${kind.path}`))),
    ];
  });
  // A key that may only apply a map or a policy cannot read aliases, and the page serves without them.
  if ($("#item section")) await refreshAliases({ optional: true }).catch(() => {});
}
