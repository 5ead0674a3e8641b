// Step 3: pick a promise with its cost in view, and watch the job.

import { cancel, finish, post } from "./api.js";
import { $, choice, h, message, onSubmit } from "./dom.js";
import { frontierView } from "./frontier.js";

const form = $("#promise-form");
const fields = form.elements;
// Past this, six solves take long enough that the user should ask for them.
const QUICK_CELLS = 1200;
const points = (value) => Number((100 * value).toPrecision(6));
const RATIOS = [0.5, 0.6, 0.7, 0.8, 0.9, 1];
const KINDS = {
  min_ratio: {
    usual: 0.8,
    values: RATIOS,
    words: (value) =>
      `Any rule on these features will select every group at ${points(value)}% or more of the rate of any other.` +
      (value === 0.8 ? " That is the four-fifths rule." : ""),
  },
  max_tv: {
    usual: 0.05,
    values: [0.2, 0.15, 0.1, 0.05, 0.02, 0],
    words: (value) => `Under any rule on these features, selection rates will be within ${points(value)} points.`,
  },
  total: {
    usual: 1,
    values: RATIOS,
    words: () => "Any rule on these features will select every group at the same rate. That is a ratio of 1, and costs the most.",
  },
  theta: {
    usual: 0.001,
    values: [0.03, 0.01, 0.003, 0.001, 0.0003, 0],
    words: (value) => `In each cell, the groups' shares will be within ${points(value)} points. These add up over cells.`,
  },
};

let inputs = null;
let latest = null;
let mark = () => {};

function request(parity) {
  const features = new FormData(form).getAll("feature");
  if (!features.length) throw new Error("Tick at least one feature to repair.");
  const batchIds = inputs.batch ? [inputs.batch.id] : [];
  return { population_id: inputs.population.id, batch_ids: batchIds, features, parity };
}

function showValue() {
  const value = Number(fields.value.value);
  $("#promise-words").textContent = KINDS[fields.kind.value].words(value);
  mark(value);
}

function choose(value) {
  if (fields.kind.value === "total") fields.kind.value = "min_ratio";
  $("#value-label").hidden = false;
  fields.value.value = value;
  showValue();
}

async function showFrontier() {
  const place = $("#frontier");
  const mine = (latest = {});
  const kind = fields.kind.value === "total" ? "min_ratio" : fields.kind.value;
  place.replaceChildren(h("p", { class: "quiet" }, "Working out what each value would cost…"), h("progress"));
  try {
    const job = await post("frontiers", request({ kind, values: KINDS[kind].values }));
    const result = await finish(job, () => mine !== latest && cancel(job));
    if (mine !== latest) return;
    let view;
    [view, mark] = frontierView(result.points, choose);
    place.replaceChildren(view);
    showValue();
  } catch (error) {
    if (mine === latest) place.replaceChildren(message("error", error.message));
  }
}

function refresh() {
  showValue();
  if (inputs.population.cell_count <= QUICK_CELLS) return showFrontier();
  latest = null;
  const ask = h("button", { type: "button", class: "plain", click: showFrontier }, "Show what each value would cost");
  $("#frontier").replaceChildren(ask);
}

function jobView(first) {
  const words = h("p", { class: "quiet" });
  const bar = h("progress", { max: 9, "aria-label": "Progress of the job" });
  const stop = h("button", { type: "button", class: "plain", click: () => cancel(first) }, "Cancel the job");
  const watch = ({ state, progress }) => {
    words.textContent = state === "queued" ? "Waiting for a worker…" : `Solving: step ${progress.iteration}`;
    // A solve ends when its residual has fallen by about nine powers of ten.
    if (progress.residual) bar.value = Math.max(-Math.log10(progress.residual), 0.2);
  };
  return [[words, bar, stop], watch];
}

export function promiseStep(given) {
  inputs = given;
  latest = null;
  $("#promise-step").hidden = !inputs;
  if (!inputs) return;
  const names = inputs.batch?.features ?? inputs.population.features.map((feature) => feature.name);
  $("#repaired").replaceChildren(...names.map((name) => choice("feature", name, true)));
  $(".outcome", form).replaceChildren();
  refresh();
}

$("#repaired").addEventListener("change", refresh);
fields.value.addEventListener("input", showValue);
fields.kind.addEventListener("change", () => {
  $("#value-label").hidden = fields.kind.value === "total";
  fields.value.value = KINDS[fields.kind.value].usual;
  refresh();
});
onSubmit(form, async (data, outcome) => {
  const kind = data.get("kind");
  const parity = kind === "total" ? { kind } : { kind, value: Number(data.get("value")) };
  const job = await post("maps", { ...request(parity), name: data.get("name").trim() || null });
  const [view, watch] = jobView(job);
  outcome.replaceChildren(...view);
  const { id } = await finish(job, watch);
  location.hash = `#/maps/${id}`;
  return [h("p", { class: "done" }, "The map is certified. ", h("a", { href: `#/maps/${id}` }, "Open it"))];
});
