// "Make my model's decisions fair": from a survey or tables, and scores, to a policy.

import { looksLikeScore, named, offerColumns, offerValues, watchColumns, without } from "./columns.js";
import { $, h } from "./dom.js";
import { dropExample, exampleFile, presentExample } from "./examples.js";
import { USUAL_VALUES, briefPromise, promiseWords } from "./format.js";
import { onSubmit, reveal, revealField, setFields, setFiles, ticked } from "./forms.js";
import { groupFields } from "./groups.js";
import { recordsOf } from "./kinds.js";
import { parseOptions, readingOptions, writeOptions } from "./more-options.js";
import { featureList } from "./policy-features.js";
import { fitOnce } from "./policy-fits.js";
import { policyResult } from "./policy-result.js";
import { tableStep } from "./table-step.js";
import { furtherValues, offerFurtherValues, recordOptions } from "./record-options.js";

const form = $("#policy-form");
const fields = form.elements;
const groups = groupFields($(".group-fields", form));
const reading = recordOptions($(".record-options", form), { name: "records_weight", label: "Column of weights in the scored records" });
const { run, clear } = onSubmit(form, fit, { words: "Fitting the policy…" });
const features = featureList($("#policy-features"));
let [survey, records, population] = [null, null, null];

const usesPeople = () => ticked($("#policy-source"), "source")[0] === "survey";
/** With probabilities and no group, the first file is no survey: it holds the records, and there is no second. */
const hasOnlyRecords = () => usesPeople() && groups.hasOnlyProbabilities();
const criterion = () => (fields.criterion.disabled ? "selection" : fields.criterion.value);
const parity = () => ({ kind: fields.kind.value, value: fields.value.valueAsNumber });
const isIn = (columns, name) => columns.some((column) => column.name.toLowerCase() === name.toLowerCase());

const secondFile = () => (hasOnlyRecords() ? null : records);
const groupColumns = () => (usesPeople() ? groups.columns() : []);

/** The columns that a score can be: with both files, it has to be in each. */
function scoredColumns() {
  if (!usesPeople()) return population && records;
  if (hasOnlyRecords() || !fields.records.files.length) return survey;
  return survey && records && survey.filter(({ name }) => isIn(records, name));
}

function outcomeColumns() {
  const surveyed = usesPeople() ? survey : [];
  const all = [...surveyed, ...(secondFile() ?? []).filter(({ name }) => !isIn(surveyed, name))];
  return all.filter((column) => column.values.length === 2);
}

function showFeatures() {
  const taken = [fields.score.value, fields.label.value, ...groupColumns()];
  const columns = scoredColumns() ?? [];
  const known = usesPeople() ? columns : columns.filter(({ name }) => isIn(population.features, name));
  const spare = known.filter(({ name }) => !taken.includes(name));
  const described = (usesPeople() ? survey : population?.features) ?? [];
  const lacking = described.filter(({ name }) => !isIn(columns, name) && !taken.includes(name)).map(({ name }) => `“${name}”`);
  const advice = usesPeople() ? "" : " If the table's one feature has another name in the records, give that name in step 2.";
  const remark =
    lacking.length > 0 &&
    h("p", { class: spare.length ? "quiet" : "warning" }, `These are not offered, because the records have no such column: ${lacking.join(", ")}.${advice}`);
  features.offer(spare, { withCodes: usesPeople(), remark });
}

function showOutcome() {
  revealField(fields.favourable, fields.label.value);
  offerValues(fields.favourable, named(outcomeColumns(), fields.label.value));
  offerFurtherValues(fields.favourable, named(outcomeColumns(), fields.label.value));
}

function showPromise() {
  const { kind, value } = parity();
  const isExact = kind === "total" || value === (kind === "min_ratio" ? 1 : 0);
  for (const rule of ["cut_offs", "select_shares"]) revealField(fields[rule], fields.rule.value === rule);
  revealField(fields.criterion, usesPeople() && !hasOnlyRecords());
  revealField(fields.value, kind !== "total");
  revealField(fields.confidence, usesPeople() && !hasOnlyRecords() && !isExact);
  $("#policy-words").textContent = kind === "total" || fields.value.validity.valid ? promiseWords({ kind, value }, criterion()) : "Give a value from 0 to 1.";
  showShareWarning();
}

function showShareWarning() {
  const share = fields.select_shares.value ? `${fields.select_shares.value}%` : "the fixed share";
  const warning = $("#share-warning");
  warning.hidden = !(fields.up.checked && fields.rule.value === "select_shares");
  warning.textContent = `More than ${share} will pass. That share passes by the score alone, and since nobody is lowered, everyone who is raised comes on top. To keep the share, untick “Only move people up”.`;
}

/** A direction and a cut-off belong to one score. Only for a probability is there a usual cut-off. */
function offerCutOff() {
  const column = named(scoredColumns(), fields.score.value);
  const isProbability = column?.values.length > 2 && column.values.every((value) => value >= 0 && value <= 1);
  const about = `${fields.score.value} ${isProbability}`;
  if (fields.cut_offs.dataset.about === about) return;
  fields.cut_offs.dataset.about = about;
  fields.cut_offs.value = isProbability ? 0.5 : "";
  fields.better.value = "";
}

function recordsHint() {
  if (!usesPeople()) return "They need the score and the table's features, but no group.";
  const needs = groups.probabilityColumns().length ? "the same probabilities, but no group" : "no group";
  return `They are optional, and need ${needs}. Without them, the survey's people stand in for them.`;
}

function showRecordsField() {
  revealField(fields.records, !hasOnlyRecords());
  $("#policy-scores .status").hidden = hasOnlyRecords();
  $("#records-given").hidden = !hasOnlyRecords();
  $("#records-hint").textContent = recordsHint();
  $("#records-without").hidden = !usesPeople() || hasOnlyRecords() || !fields.records.files.length;
}

function offerScores(columns) {
  const isLikely = (column) => looksLikeScore(column) && !groupColumns().includes(column.name);
  offerColumns(fields.score, without(columns, usesPeople() ? groups.probabilityColumns() : []), "Choose a column", isLikely);
}

function showSteps() {
  const columns = scoredColumns();
  $("#policy-tables").hidden = usesPeople();
  $("#records-more").hidden = usesPeople();
  reveal($("#policy-survey"), usesPeople());
  reveal($("#policy-scores"), usesPeople() ? survey : population);
  reveal($("#policy-columns"), columns);
  reveal($("#policy-promise"), columns);
  showRecordsField();
  if (!columns) return;
  offerScores(columns);
  offerColumns(fields.label, outcomeColumns(), "None");
  reading.offer(secondFile());
  offerCutOff();
  showOutcome();
  showFeatures();
  showPromise();
}

function naming(files) {
  const typed = fields.title.value.trim();
  // A policy does not keep its files' names, so its own name is where a list can show them.
  const fileNames = [...(usesPeople() ? [] : population.files), ...files.map(([, file]) => file.name)];
  const title = typed || `${fields.score.value}, from ${fileNames.join(" and ")}`;
  return { title, isTyped: Boolean(typed), promise: briefPromise(parity(), criterion()) };
}

function query() {
  const { kind, value } = parity();
  const isShare = fields.rule.value === "select_shares";
  const single = {
    score: fields.score.value,
    better: fields.better.value,
    [fields.rule.value]: isShare ? String(fields.select_shares.value / 100) : fields.cut_offs.value,
    parity: kind === "total" ? kind : `${kind}:${value}`,
    criterion: criterion() === "opportunity" && "opportunity",
    confidence: !fields.confidence.disabled && fields.confidence.value,
    moves: fields.up.checked && "up",
    max_adjustment: fields.max_adjustment.value,
    keep_share: fields.up.checked && "false",
    label: fields.label.value,
    favourable: fields.label.value && fields.favourable.value,
  };
  return [
    ...Object.entries(single).filter(([, given]) => given),
    ...features.query(),
    ...(usesPeople() ? groups.query(hasOnlyRecords() ? "records_weight" : "weight") : [["population_id", population.id]]),
    ...furtherValues(fields.favourable),
    ...reading.query(),
    ...parseOptions(moreField().value),
  ];
}

const moreField = () => (usesPeople() ? fields.more : fields["records-more"]);

function choose(value) {
  if (fields.kind.value === "total") setFields(form, { kind: "min_ratio" });
  setFields(form, { value });
  run();
}

/** Pairs of a part's name and its file. */
function chosenFiles() {
  const [first, second] = [fields.survey.files[0], fields.records.files[0]];
  if (hasOnlyRecords()) return [["records", first]];
  return [["survey", usesPeople() && first], ["records", second]].filter(([, file]) => file);
}

async function fit(signal) {
  const files = chosenFiles();
  const { policy, isNew } = await fitOnce(query(), files, naming(files), signal);
  recordsOf.set(policy.id, { file: files.at(-1)[1], more: writeOptions(readingOptions(moreField().value)) });
  return h(
    "section",
    {},
    h("h2", { tabindex: -1, "data-focus": true }, h("span", { class: "step" }, "5"), "The result"),
    policyResult(policy, choose),
    h("h3", {}, "What next"),
    h("p", {}, `The policy ${isNew ? "is" : "was already"} stored as “${policy.name}”. On its page you can decide a file, read its report, and export it.`),
    h("a", { class: "button", href: `#/policies/${policy.id}` }, "Open the policy"),
  );
}

const lookAtSurvey = watchColumns(fields.survey, () => fields.more, $("#policy-survey .status"), (columns, blank) => {
  survey = columns;
  groups.offer(columns, blank);
  showSteps();
});
const lookAtRecords = watchColumns(fields.records, moreField, $("#policy-scores .status"), (columns) => {
  records = columns;
  showSteps();
});
tableStep($("#policy-tables"), (read) => {
  population = read;
  clear();
  showSteps();
});

$("#policy-source").addEventListener("input", () => {
  clear();
  dropExample(fields.records, fields.title);
  lookAtRecords();
});
fields.survey.addEventListener("input", () => dropExample(fields.records, fields.title) && lookAtRecords());
$("#records-without").addEventListener("click", () => {
  setFields(form, { records: "" });
  fields.records.focus();
});
$(".group-fields", form).addEventListener("input", showSteps);
fields.score.addEventListener("input", offerCutOff);
for (const name of ["label", "favourable"]) fields[name].addEventListener("input", showOutcome);
fields.kind.addEventListener("input", () => (fields.value.value = USUAL_VALUES[fields.kind.value]));
for (const name of ["score", "label"]) fields[name].addEventListener("input", showFeatures);
for (const name of ["rule", "select_shares", "up", "criterion", "kind", "value"]) fields[name].addEventListener("input", showPromise);
showSteps();

export async function tryPolicyExample() {
  const files = await Promise.all(["loan-survey.csv", "loan-scores.csv"].map(exampleFile));
  $("[value=survey]", $("#policy-source")).checked = true;
  clear();
  form.reset();
  features.forget();
  setFiles(fields.survey, files[0]);
  setFiles(fields.records, files[1]);
  await Promise.all([lookAtSurvey(), lookAtRecords()]);
  if (!scoredColumns()) return [];
  setFields(form, { group: "sex", score: "p_repay", better: "higher", cut_offs: 0.5, label: "repaid", favourable: "1", title: "loans (example)" });
  await run();
  return presentExample($(".outcome h2", form), "In this made-up example, a lender's model never sees anyone's sex, but approves fewer women.", ...files);
}
