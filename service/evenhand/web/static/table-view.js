// How a table was read, and the other ways in which it could be.

import { button, doneWith, h, quiet, table } from "./dom.js";
import { counted, gap, percent, whole } from "./format.js";

const SHOWN_CELLS = 8;
const SHOWN_SUGGESTIONS = 3;

function readAs(feature) {
  if (feature.values) {
    return `${whole(feature.values.length)} numbers, from ${feature.values[0]} to ${feature.values.at(-1)}`;
  }
  if (feature.levels) return `${whole(feature.levels.length)} ${feature.ordered ? "ordered " : ""}categories`;
  const edges = feature.edges.slice(1, -1).map((edge) => Number(edge.toPrecision(12)));
  return `${edges.length + 1} bins, cut at ${edges.slice(0, 8).join(", ")}${edges.length > 8 ? ", …" : ""}`;
}

function cellLabel(feature, value) {
  if (!feature.edges || typeof value !== "number") return String(value);
  const bin = feature.edges.slice(1, -1).filter((edge) => edge <= value).length;
  const [low, high] = feature.edges.slice(bin, bin + 2);
  if (feature.labels?.[bin]) return feature.labels[bin];
  return low === null ? `under ${high}` : high === null ? `${low} and over` : `${low} to under ${high}`;
}

function sharesTable({ features, cells, shares, cell_count: cellCount }) {
  const groups = Object.keys(shares);
  const rows = cells.map((cell, row) => [...cell, ...groups.map((group) => percent(shares[group][row]))]);
  const which = cellCount > cells.length ? `the first ${cells.length} of ${whole(cellCount)} cells` : "each cell";
  return [
    table("Each group's shares", [...features, ...groups], rows, features.length),
    h("p", {}, h("small", {}, `This is the share of each group in ${which}.`)),
  ];
}

export function populationView(population) {
  const { features, groups, cell_count: cellCount } = population;
  const [{ cells, counts }] = population.tables;
  const sharesOf = (ofGroup) => {
    const total = ofGroup.reduce((sum, count) => sum + count);
    return ofGroup.slice(0, SHOWN_CELLS).map((count) => count / total);
  };
  const kind = population.sampled ? "a sample, with sampling noise" : "exact";
  return [
    h("h3", { tabindex: -1, "data-focus": true }, "How it was read"),
    doneWith(population.warnings, `It has ${groups.length} groups over ${counted(cellCount, "cell")}. The counts are taken as ${kind}.`),
    table(
      "The features",
      ["Feature", "Read as", "Gap between groups"],
      features.map((feature) => [feature.name, readAs(feature), gap(population.feature_tv[feature.name])]),
      2,
    ),
    h("p", {}, h("small", {}, "The gap is the total variation distance: 0 if the groups are distributed alike, and 1 if they never overlap.")),
    sharesTable({
      features: features.map((feature) => feature.name),
      cells: cells.slice(0, SHOWN_CELLS).map((cell) => cell.map((value, place) => cellLabel(features[place], value))),
      shares: Object.fromEntries(groups.map((group) => [group, sharesOf(counts[group])])),
      cell_count: cellCount,
    }),
  ];
}

export function suggestionsView(suggestions, choose) {
  if (!suggestions.length) return [];
  const items = suggestions.map(({ query, detail, preview }, place) =>
    h(
      "li",
      {},
      button(detail, () => choose(query)),
      preview
        ? h("details", { open: place === 0 }, h("summary", {}, "Preview"), sharesTable(preview))
        : h("p", {}, h("small", {}, "This leads to a further choice.")),
    ),
  );
  const list = (some) => h("ul", { class: "suggestions" }, some);
  const rest = items.slice(SHOWN_SUGGESTIONS);
  return [
    h("h3", {}, "Suggested readings"),
    quiet("Press a reading to use it. Each has been tried on your file."),
    list(items.slice(0, SHOWN_SUGGESTIONS)),
    rest.length > 0 && h("details", {}, h("summary", {}, `Show ${counted(rest.length, "more reading")}`), list(rest)),
  ];
}
