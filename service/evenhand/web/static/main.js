// Shows the page that the address names, and starts the examples.

import { presetAudit, tryAuditExample } from "./audit-path.js";
import { $, $$, load, put } from "./dom.js";
import { showItem } from "./item-page.js";
import { KINDS } from "./kinds.js";
import { showList } from "./list-page.js";
import { tryMapExample } from "./map-path.js";
import { tryPolicyExample } from "./policy-path.js";

const EXAMPLES = { audit: tryAuditExample, fair: tryPolicyExample, repair: tryMapExample };

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function route() {
  const [, section, reference] = location.hash.split("/").map(decoded);
  const kind = Object.hasOwn(KINDS, section) && KINDS[section];
  const name = kind ? (reference ? "item" : "list") : Object.hasOwn(EXAMPLES, section) ? section : "start";
  for (const page of $$(".page")) page.hidden = page.id !== `page-${name}`;
  for (const link of $$("nav a")) link.ariaCurrent = link.hash === (kind ? `#/${section}` : "#/") ? "page" : null;
  for (const place of [$("#list"), $("#item")]) put(place);
  if (name === "audit") presetAudit(reference);
  if (name === "list") showList(kind);
  if (name === "item") showItem(kind, reference);
  const title = $(`#page-${name} h1`);
  document.title = name === "start" ? "Evenhand" : `${kind ? kind.heading : title.textContent} · Evenhand`;
  return title;
}

for (const button of $$("[data-example]")) {
  const path = button.dataset.example;
  const note = $(`#page-${path} .example`);
  button.addEventListener("click", () => {
    location.hash = `#/${path}`;
    if (!$("progress", note)) load(note, "Loading the example…", EXAMPLES[path]);
  });
  // The note describes the example's files, and not any that replace them.
  $(`#page-${path}`).addEventListener("change", ({ target }) => target.type === "file" && put(note));
}

addEventListener("hashchange", () => {
  route().focus();
  scrollTo(0, 0);
});
route();
