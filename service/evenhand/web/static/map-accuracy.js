// Accuracy along a map's frontier. A frontier stores no map, and only a stored map can be audited,
// so a trial map is made for each value, audited on the records, and deleted.

import { finish, post, remove, upload } from "./api.js";
import { named, offer, offerColumns, offerValues } from "./columns.js";
import { $, doneWith, h, put, working } from "./dom.js";
import { passingWords, percent } from "./format.js";
import { onSubmit, setFields } from "./forms.js";
import { parseOptions } from "./more-options.js";

const form = $("#accuracy-form");
const fields = form.elements;
// An audit needs groups, and here the outcome stands in for them, so its other warnings mean nothing.
const WARNINGS = ["worse-than-chance", "cut-off-separates-nobody"];
let given = null;

/** The service answers a repeated request with the same map. A file name of its own keeps a trial apart from any map in use. */
function trialBatch({ population, records }) {
  const file = new File([records.file], `trial-${crypto.getRandomValues(new Uint32Array(2)).join("")}`);
  return upload("batches/upload", [["population_id", population.id], ...parseOptions(records.more)], [["file", file]]);
}

async function auditAt(request, query, file, signal) {
  const map = await finish(await post("maps", { ...request, name: "A trial for accuracy, which can be deleted" }), signal);
  try {
    return await upload("audits/upload", [["map_id", map.id], ...query], [["file", file]], { signal });
  } finally {
    await remove(`maps/${map.id}`);
  }
}

async function measure(signal, outcome) {
  const { request, parity, records, showWith } = given;
  const asked = Object.fromEntries(new FormData(form));
  const options = parseOptions(records.more).filter(([name]) => !["on_invalid", "name"].includes(name));
  const query = [...Object.entries(asked), ["group", asked.label], ...options];
  const [batch, audits] = [await trialBatch(given), []];
  try {
    for (const value of parity.values) {
      signal.throwIfAborted();
      put(outcome, working(`Measuring the accuracy at ${value}…`));
      const atValue = { ...request, batch_ids: [batch.id], parity: { kind: parity.kind, value } };
      audits.push(await auditAt(atValue, query, records.file, signal));
    }
  } finally {
    await remove(`batches/${batch.id}`);
  }
  signal.throwIfAborted();
  showWith(audits.map((audit) => audit.accuracy));
  const rule = passingWords(asked.score, [Number(asked.cut_off)], asked.better);
  return doneWith(
    audits[0].warnings.filter(({ code }) => WARNINGS.includes(code)),
    `The table above now shows the accuracy of passing a record if its ${rule}. Without repair, it is ${percent(audits[0].before.accuracy)}.`,
  );
}

const { run, clear } = onSubmit(form, measure, { onClear: () => given?.showWith(null) });
const offerOutcomes = () => offerValues(fields.favourable, named(given.records.columns, fields.label.value));
fields.label.addEventListener("input", offerOutcomes);
fields.score.addEventListener("input", () => (fields.cut_off.value = ""));

/** `frontier` has the inputs, the `request` and `parity` that it was made with, and `showWith`, which redraws it with accuracies. */
export function accuracyStep(frontier) {
  given = null;
  clear();
  const hint = $("#accuracy-hint");
  form.hidden = hint.hidden = true;
  if (!(given = frontier)) return;
  const columns = given.records?.columns ?? [];
  const isRepaired = ({ name }) => given.request.features.some((feature) => feature.toLowerCase() === name.toLowerCase());
  const outcomes = columns.filter((column) => column.values.length === 2 && !isRepaired(column));
  const scores = columns.filter((column) => column.numeric && isRepaired(column)).map(({ name }) => name);
  if (!outcomes.length || !scores.length) {
    hint.hidden = false;
    hint.textContent = outcomes.length
      ? "Accuracy can be shown only for a cut-off on a repaired feature that is a number. For a model, repair the records, score them again, and audit the result."
      : "To see accuracy too, give records in step 2 that have a true outcome column with two values.";
    return;
  }
  form.hidden = false;
  offerColumns(fields.label, outcomes, "Choose a column");
  if (!scores.includes(fields.score.value)) fields.cut_off.value = "";
  offer(fields.score, scores, "Choose a feature", scores.length === 1 ? scores[0] : "");
  offerOutcomes();
}

export function measureAccuracy(values) {
  if (form.hidden) return;
  setFields(form, values);
  run();
}
