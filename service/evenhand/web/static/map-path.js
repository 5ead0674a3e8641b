// "Repair my records": from a table, and perhaps records, to the step that makes a map.

import { upload } from "./api.js";
import { columnsOf } from "./columns.js";
import { $, doneWith } from "./dom.js";
import { dropExample, exampleFile, presentExample } from "./examples.js";
import { counted } from "./format.js";
import { onSubmit, setFiles } from "./forms.js";
import { measureAccuracy } from "./map-accuracy.js";
import { parseOptions } from "./more-options.js";
import { promiseStep } from "./promise-step.js";
import { tableStep } from "./table-step.js";

const form = $("#batch-form");
const fields = form.elements;
let [population, counting, frontierShown] = [null, null, null];

async function count(signal) {
  const records = { file: fields.file.files[0], more: fields.more.value };
  const query = [["population_id", population.id], ...parseOptions(records.more)];
  const batch = await upload("batches/upload", query, [["file", records.file]], { signal });
  records.columns = (await columnsOf(records.file, records.more, { signal })).columns;
  frontierShown = promiseStep({ population, batch, records });
  const skipped = batch.skipped_rows ? `, and skipped ${counted(batch.skipped_rows, "other")}` : "";
  return doneWith(batch.warnings, `Counted ${counted(batch.rows, "record")}${skipped}.`);
}

// While a file is chosen and not counted there is no next step, or the map would ignore it unseen.
const { run, clear } = onSubmit(form, count, {
  words: "Counting the records…",
  onClear: () => {
    $("#promise-step .story")?.remove();
    $("#batch-without").hidden = !fields.file.files.length;
    promiseStep(population && !fields.file.files.length ? { population } : null);
  },
});

const countIfChosen = () => (population && fields.file.files.length ? run() : clear());

const readTable = tableStep($("#map-tables"), (read) => {
  population = read;
  $("#batch-step").hidden = !population;
  counting = countIfChosen();
});

$("#map-tables [type=file]").addEventListener("input", () => dropExample(fields.file, $("#map-form").elements.title));
fields.file.addEventListener("change", countIfChosen);
$("#batch-without").addEventListener("click", () => {
  form.reset();
  clear();
  fields.file.focus();
});

export async function tryMapExample() {
  const files = await Promise.all(["school-table.csv", "school-records.csv"].map(exampleFile));
  for (const step of [form, $("#promise-form")]) step.reset();
  $("#map-form").elements.title.value = "school (example)";
  setFiles(fields.file, files[1]);
  await readTable(files[0]);
  await counting;
  await frontierShown;
  measureAccuracy({ label: "graduated", favourable: "1", score: "score", better: "higher", cut_off: -5 });
  return presentExample($("#promise-step h2"), "In this made-up example, a school admits by an exam score on which two groups differ widely.", ...files);
}
