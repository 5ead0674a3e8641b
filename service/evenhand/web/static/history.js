// The history as a table: an alias's timeline, or all of it.

import { get } from "./api.js";
import { button, h, load, put, quiet, table } from "./dom.js";

const PAGE_SIZE = 20;

/** In UTC, so that two people who compare notes see the same time. */
const moment = (stamp) => stamp.replace("T", " ").replace(/\.\d+Z$/, " UTC");

function happening({ action, alias, resource_id, previous_id }) {
  const [name, id] = [h("code", {}, `@${alias}`), h("code", {}, resource_id)];
  if (action === "alias_deleted") return [name, " was removed from ", id];
  if (action !== "alias_moved") return [id, ` was ${action}`];
  return previous_id ? [name, " was moved to ", id, " from ", h("code", {}, previous_id)] : [name, " was set to ", id];
}

/** `filter` has the query's `alias` or `resource_id`, or neither. */
export async function timeline(label, filter) {
  const place = h("div", { class: "timeline" });
  const more = h("div");
  const rows = [];

  async function showPage(cursor) {
    const page = await get(`history?${new URLSearchParams({ ...filter, cursor, limit: PAGE_SIZE })}`);
    rows.push(...page.items.map((entry) => [moment(entry.at), happening(entry), entry.note, entry.key]));
    put(place, rows.length > 0 && table(label, ["When", "What", "Note", "Key"], rows, Infinity), more);
    if (page.next_cursor === null) return quiet(`The history began at ${moment(page.started_at)}.`);
    return button("Show earlier entries", () => load(more, "Loading…", () => showPage(page.next_cursor)));
  }

  put(more, await showPage(""));
  return place;
}
