// The last step to a map: pick a promise with its cost in view, and watch the job.

import { cancel, finish, get, post } from "./api.js";
import { $, button, choice, doneWith, h, load, put, quiet, warnings } from "./dom.js";
import { USUAL_VALUES, gap, promiseWords } from "./format.js";
import { onSubmit, revealField, ticked } from "./forms.js";
import { frontierView } from "./frontier.js";
import { recordsOf } from "./kinds.js";
import { accuracyStep } from "./map-accuracy.js";
import { readingOptions, writeOptions } from "./more-options.js";

const form = $("#promise-form");
const fields = form.elements;
// Past this, six solves take long enough that the user should ask for them.
const QUICK_CELLS = 1200;
const VALUES = {
  min_ratio: [0.5, 0.6, 0.7, 0.8, 0.9, 1],
  max_tv: [0.2, 0.15, 0.1, 0.05, 0.02, 0],
  theta: [0.03, 0.01, 0.003, 0.001, 0.0003, 0],
};

let inputs = null;
let wantsOrder = true;
let solving = new AbortController();
let mark = () => {};

const frontierKind = () => (fields.kind.value === "total" ? "min_ratio" : fields.kind.value);
const isOrdered = (name) => inputs.population.features.some((feature) => feature.name === name && (!feature.levels || feature.ordered));

function request() {
  const features = ticked(form, "feature");
  if (!features.length) throw new Error("Tick at least one feature to repair.");
  const batchIds = inputs.batch ? [inputs.batch.id] : [];
  return { population_id: inputs.population.id, batch_ids: batchIds, features, keep_order: fields.keep_order.checked };
}

function showOrder() {
  const features = ticked(form, "feature");
  const isPossible = features.length === 1 && isOrdered(features[0]);
  fields.keep_order.disabled = !isPossible;
  fields.keep_order.checked = isPossible && wantsOrder;
  $("#order-hint").textContent = isPossible
    ? "A higher value then never has a lower chance of passing a cut-off. Without this, a map can reverse people's order."
    : "This is possible only when you repair one feature, whose values have an order.";
}

function showValue() {
  const [kind, value] = [fields.kind.value, fields.value.valueAsNumber];
  revealField(fields.value, kind !== "total");
  $("#promise-words").textContent = fields.value.validity.valid
    ? `${promiseWords({ kind, value })} It holds for any rule that uses only the repaired features.`
    : "Give a value from 0 to 1.";
  mark(value);
}

function choose(value) {
  fields.kind.value = frontierKind();
  fields.value.value = value;
  making.clear();
  showValue();
}

function frontierOf(points) {
  const others = [{ title: "Gap left", of: (point) => gap(point.tv) }];
  if (points.some((point) => point.unseen)) others.push({ title: "Gap among new people", of: (point) => gap(point.unseen.tv) });
  const changed = { title: "Records moved", of: (point) => point.moved_share };
  let view;
  [view, mark] = frontierView({ kind: frontierKind(), points, changed, others, choose });
  showValue();
  return view;
}

function showFrontier() {
  const { signal } = solving;
  return load($("#frontier"), "Working out what each value would cost…", async () => {
    const [asked, parity] = [request(), { kind: frontierKind(), values: VALUES[frontierKind()] }];
    const job = await post("frontiers", { ...asked, parity });
    const { points } = await finish(job, signal);
    signal.throwIfAborted();
    const place = h("div");
    const showWith = (accuracies) => put(place, frontierOf(points.map((point, order) => ({ ...point, accuracy: accuracies?.[order] }))));
    showWith(null);
    accuracyStep({ ...inputs, request: asked, parity, showWith });
    return [warnings(job.warnings), place];
  });
}

function refresh() {
  solving.abort();
  solving = new AbortController();
  making.clear();
  accuracyStep(null);
  if (!inputs) return put($("#frontier"));
  showOrder();
  showValue();
  if (inputs.population.cell_count <= QUICK_CELLS) return showFrontier();
  put($("#frontier"), quiet("The table has many cells, so this may take a while."), button("Work out the costs", showFrontier));
}

function jobView(first) {
  const words = quiet();
  const bar = h("progress", { max: 9, "aria-label": "Progress of the job" });
  const watch = ({ state, progress }) => {
    words.textContent = state === "queued" ? "Waiting for a worker…" : `Solving: step ${progress.iteration}`;
    // A solve ends when its residual has fallen by about nine powers of ten.
    if (progress.residual) bar.value = Math.max(-Math.log10(progress.residual), 0.2);
  };
  return [[words, bar, button("Cancel the job", () => cancel(first))], watch];
}

const making = onSubmit($("#map-form"), async (signal, outcome) => {
  if (!form.reportValidity()) return [];
  const [kind, name, { records }] = [fields.kind.value, $("#map-form").elements.title.value.trim(), inputs];
  const parity = kind === "total" ? { kind } : { kind, value: fields.value.valueAsNumber };
  const job = await post("maps", { ...request(), parity, name: name || null });
  const [view, watch] = jobView(job);
  if (!signal.aborted) put(outcome, view);
  const map = await get(`maps/${(await finish(job, signal, watch)).id}`, { signal });
  if (records) recordsOf.set(map.id, { file: records.file, more: writeOptions(readingOptions(records.more)) });
  const link = h("a", { href: `#/maps/${map.id}` }, "Open the map");
  if (name && map.name !== name) {
    const known = map.name ? `under the name “${map.name}”` : "without a name";
    return h("p", { class: "note" }, `The same map is stored already, ${known}, so no new one was made. `, link);
  }
  if (!$("#page-repair").hidden) location.hash = link.hash;
  return doneWith(map.warnings.filter(({ serious }) => serious), "The map is certified. ", link);
});

/** `given` has `population`, and perhaps `batch` and `records`. Null hides the step. Resolves once the frontier is shown. */
export function promiseStep(given) {
  inputs = given;
  $("#promise-step").hidden = !inputs;
  const names = inputs?.batch?.features ?? inputs?.population.features.map((feature) => feature.name) ?? [];
  put($("#repaired"), names.map((name) => choice("feature", name, true)));
  return refresh();
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("reset", () => (wantsOrder = true));
form.addEventListener("input", ({ target }) => {
  if (target === fields.keep_order) wantsOrder = target.checked;
  if (target === fields.kind) fields.value.value = USUAL_VALUES[target.value];
  if (target !== fields.value) return refresh();
  making.clear();
  showValue();
});
