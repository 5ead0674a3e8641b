// What can be done with a stored map or policy, alike in a list and on its own page.

import { aliasPanel } from "./aliases.js";
import { call, remove } from "./api.js";
import { button, download, h, load, put } from "./dom.js";
import { driftPanel } from "./drift.js";
import { timeline } from "./history.js";
import { reportView } from "./report.js";

/** Buttons that each open a panel below them. */
export function panelButtons(panels) {
  const place = h("div", { class: "panel", "aria-live": "polite" });
  const buttons = Object.entries(panels).map(([label, work]) => {
    const opener = button(label, () => {
      const opens = opener.ariaExpanded !== "true";
      for (const other of buttons) other.ariaExpanded = String(opens && other === opener);
      if (opens) load(place, "Loading…", () => work(place));
      else put(place);
    }, { "aria-expanded": "false" });
    return opener;
  });
  return [h("div", { class: "actions" }, buttons), place];
}

export function actionsView(kind, item, onDeleted) {
  const path = `${kind.path}/${item.id}`;
  return panelButtons({
    Report: async () => reportView(await (await call(`${path}/report`)).text(), `${item.id}.html`),
    Drift: () => driftPanel(kind, item),
    Aliases: () => aliasPanel(kind, item),
    History: () => timeline(`The history of ${item.id}`, { resource_id: item.id }),
    async Export() {
      const reply = await call(`${path}/export`, { headers: { Accept: "application/json" } });
      const link = download(await reply.blob(), `${item.id}.json`);
      return h("p", { class: "done" }, "The export is ", link, ". Another service can import it, and ", h("code", {}, "evenhand.load"), " applies it in Python.");
    },
    async Delete(place) {
      const confirm = () => load(place, "Deleting…", () => remove(path).then(onDeleted));
      return [
        h("p", { class: "warning" }, `Once “${kind.title(item)}” is deleted, every call to it will fail. Only an export can bring it back.`),
        button(`Delete this ${kind.noun}`, confirm, { class: "danger" }),
      ];
    },
  });
}
