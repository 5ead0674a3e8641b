// Step 1: choose how to read a table, and see how it was read.

import { get, moreOptions, preview, upload } from "./api.js";
import { $, choice, h, message, onSubmit, options, percent, table, warnings, whole } from "./dom.js";

const form = $("#table-form");
const fields = form.elements;
const SHOWN_CELLS = 8;
const MANY_VALUES = 20;
let columns = [];

const named = (name) => columns.find((column) => column.name === name);

function guessLayout(rows) {
  const countsOnly = columns.length > 2 && columns.slice(1).every((column) => column.numeric);
  if (countsOnly && columns[0].distinct >= rows) return "wide";
  const count = columns.findLast((column) => /^(n|count|freq|obs_value|people)/i.test(column.name));
  if (count?.numeric) fields.count.value = count.name;
  return count?.numeric || rows < 100 ? "long" : "people";
}

async function lookAtFile() {
  const [file] = fields.file.files;
  const outcome = $(".outcome", form);
  $("#layout").hidden = true;
  outcome.replaceChildren();
  if (!file) return;
  try {
    const found = await preview(file, fields.more.value);
    columns = found.columns.filter((column) => column.values.length);
    const names = columns.map((column) => column.name);
    fields.group.replaceChildren(...options(names));
    fields.count.replaceChildren(...options(names));
    const few = columns.filter((column) => column.distinct > 1 && column.distinct <= 16);
    const likely = few.find((column) => /race|sex|gender|ethnic|group/i.test(column.name));
    fields.group.value = (likely ?? few.find((column) => !column.numeric))?.name ?? names[0];
    fields.count.value = columns.findLast((column) => column.numeric)?.name ?? "";
    fields.layout.value = guessLayout(found.rows_seen);
    $("#layout").hidden = false;
    showChoices();
  } catch (error) {
    outcome.replaceChildren(message("error", error.message));
  }
}

function featureRow(column, ticked) {
  const examples = column.values.slice(0, 4).join(", ") + (column.distinct > 4 ? ", …" : "");
  const bins = h("input", {
    type: "text",
    name: `bins:${column.name}`,
    placeholder: "bin edges: 26, 36, 46",
    "aria-label": `Bin edges for ${column.name}`,
    hidden: true,
  });
  const tick = choice("feature", column.name, ticked, column.name || "(no name)");
  const offerBins = () => {
    bins.hidden = !($("input", tick).checked && column.numeric && column.distinct > MANY_VALUES);
  };
  tick.addEventListener("change", offerBins);
  offerBins();
  return h("div", { class: "feature" }, tick, h("small", {}, examples), bins);
}

function showChoices() {
  const layout = fields.layout.value;
  for (const part of form.querySelectorAll("[data-for]")) {
    part.hidden = !part.dataset.for.includes(layout);
  }
  const groups = named(fields.group.value)?.values ?? [];
  $("#groups").replaceChildren(...groups.map((group) => choice("keep", group, true)));
  const taken = { wide: [], long: [fields.group.value, fields.count.value], people: [fields.group.value] };
  const spare = columns.filter((column) => !taken[layout].includes(column.name));
  const ticked = (place) => (layout === "wide" ? place === 0 : layout === "long" || spare.length < 3);
  $("#features").replaceChildren(...spare.map((column, place) => featureRow(column, ticked(place))));
}

function queryOf(data) {
  const query = moreOptions(data.get("more"));
  if ($("#layout").hidden) return query;
  const layout = data.get("layout");
  const features = data.getAll("feature");
  if (!features.length) throw new Error("Tick the features that you want to repair.");
  for (const name of features.filter(Boolean)) {
    query.push(["feature", name]);
    if (data.get(`bins:${name}`).trim()) query.push(["bins", `${name}:${data.get(`bins:${name}`)}`]);
  }
  if (layout !== "people" && data.has("cumulative")) query.push(["cumulative", "true"]);
  if (layout === "wide") return query;
  query.push(["group", data.get("group")]);
  if (layout === "long") query.push(["count", data.get("count")]);
  if (data.getAll("keep").length < named(data.get("group")).values.length) {
    query.push(...data.getAll("keep").map((group) => ["keep", group]));
    if (data.has("rest")) query.push(["rest", "Other"]);
  }
  return query;
}

function readAs(feature) {
  if (feature.values) {
    return `${whole(feature.values.length)} numbers, from ${feature.values[0]} to ${feature.values.at(-1)}`;
  }
  if (feature.levels) return `${whole(feature.levels.length)} ${feature.ordered ? "ordered " : ""}categories`;
  const edges = feature.edges.slice(1, -1).map((edge) => Number(edge.toPrecision(12)));
  return `${edges.length + 1} bins, cut at ${edges.slice(0, 8).join(", ")}${edges.length > 8 ? ", …" : ""}`;
}

function cellLabel(feature, value) {
  if (!feature.edges) return String(value);
  const bin = feature.edges.slice(1, -1).filter((edge) => edge <= value).length;
  const [low, high] = feature.edges.slice(bin, bin + 2);
  if (feature.labels?.[bin]) return feature.labels[bin];
  return low === null ? `under ${high}` : high === null ? `${low} and over` : `${low} to under ${high}`;
}

function describe(population) {
  const { features, groups, cell_count: cellCount } = population;
  const [{ cells, counts }] = population.tables;
  const totals = groups.map((group) => counts[group].reduce((sum, count) => sum + count));
  const rows = cells.slice(0, SHOWN_CELLS).map((cell, row) => [
    ...cell.map((value, place) => cellLabel(features[place], value)),
    ...groups.map((group, place) => percent(counts[group][row] / totals[place])),
  ]);
  const kind = population.sampled ? "a sample, so its maps will be denoised" : "exact";
  return [
    h("h3", {}, "How it was read"),
    h("p", { class: "done" }, `${groups.length} groups over ${whole(cellCount)} cells, taken as ${kind}.`),
    ...warnings(population.warnings),
    table(
      ["Feature", "Read as", "Gap between groups"],
      features.map((f) => [f.name, readAs(f), population.feature_tv[f.name].toFixed(3)]),
      2,
    ),
    table([...features.map((feature) => feature.name), ...groups], rows, features.length),
    h("p", {}, h("small", {}, cellCount > SHOWN_CELLS ? `The first ${SHOWN_CELLS} cells, as shares of each group.` : "")),
  ];
}

export function tableStep(onPopulation) {
  for (const field of [fields.file, fields.more]) {
    field.addEventListener("change", () => {
      onPopulation(null);
      if (field === fields.file || $("#layout").hidden) lookAtFile();
    });
  }
  for (const field of [...fields.layout, fields.group, fields.count]) {
    field.addEventListener("change", showChoices);
  }
  onSubmit(form, async (data) => {
    onPopulation(null);
    const { id } = await upload("populations/upload", queryOf(data), data.get("file"));
    const population = await get(`populations/${id}`);
    onPopulation(population);
    return describe(population);
  });
}
