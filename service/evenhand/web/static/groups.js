// The fields that say which groups to compare.

import { MOST_VALUES, looksLikeGroup, named, offerColumns } from "./columns.js";
import { $, choice, fromTemplate, h, put } from "./dom.js";
import { reveal, ticked } from "./forms.js";

const REST = "All the rest";

/** A tick for each group. With all of them ticked, nothing is asked of the service. */
export function keptGroups(place) {
  const list = h("div");
  const rest = choice("rest", "on", false, `Pool the unticked groups as one, named “${REST}”`);
  const part = h("fieldset", { hidden: true }, h("legend", {}, "Groups to compare"), list, rest);
  let groups = [];
  const kept = () => ticked(list, "keep");
  const isNarrowed = () => kept().length < groups.length;
  list.addEventListener("input", () => (rest.hidden = !isNarrowed()));
  place.append(part);
  return {
    isNarrowed,
    names: () => [...kept(), ...(isNarrowed() && $("input", rest).checked ? [REST] : [])],
    offer(names) {
      if (JSON.stringify(names) === JSON.stringify(groups)) return;
      groups = names.length > 2 ? names : [];
      put(list, groups.map((group) => choice("keep", group, true)));
      part.hidden = !groups.length;
      rest.hidden = true;
      $("input", rest).checked = false;
    },
    query() {
      if (!isNarrowed()) return [];
      if (!kept().length) throw new Error("Tick the groups that you want to compare.");
      return [...kept().map((group) => ["keep", group]), ...($("input", rest).checked ? [["rest", REST]] : [])];
    },
  };
}

/** A column's values, if the preview has them all. */
export const groupsIn = (column) => (column?.values.length < MOST_VALUES ? column.values : []);

/** For a file with a row for each person: the group, a second to cross it with, and the weight. */
export function groupFields(place) {
  const part = fromTemplate("group-fields");
  const [group, crossed, weight] = part.querySelectorAll("select");
  const kept = keptGroups(part);
  let columns = null;
  const offerGroups = () => kept.offer(crossed.value ? [] : groupsIn(named(columns, group.value)));
  for (const field of [group, crossed]) field.addEventListener("input", offerGroups);
  place.append(part);
  return {
    columns: () => [group.value, crossed.value, weight.value].filter(Boolean),
    names: () => {
      if (crossed.value) return [];
      return kept.isNarrowed() ? kept.names() : groupsIn(named(columns, group.value));
    },
    offer(found) {
      reveal(part, found);
      if (!(columns = found)) return;
      offerColumns(group, columns, "Choose a column", looksLikeGroup);
      offerColumns(crossed, columns, "No other column");
      offerColumns(weight, columns.filter((column) => column.numeric), "None");
      offerGroups();
    },
    query: () => [
      ...[group.value, crossed.value].filter(Boolean).map((name) => ["group", name]),
      ...(weight.value ? [["weight", weight.value]] : []),
      ...kept.query(),
    ],
  };
}
