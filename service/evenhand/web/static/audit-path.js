// "Audit my decisions": from a file of people whose group is known, to the figures and a report.

import { panelButtons } from "./actions.js";
import { everyItem, send, upload } from "./api.js";
import { auditResult } from "./audit-result.js";
import { MOST_VALUES, looksLikeScore, named, offer, offerColumns, offerValues, watchColumns, without } from "./columns.js";
import { $, $$, h, load, message, option, put } from "./dom.js";
import { exampleFile, presentExample } from "./examples.js";
import { meetsFourFifths, passingWords } from "./format.js";
import { onSubmit, reveal, revealField, setFields, setFiles } from "./forms.js";
import { groupFields } from "./groups.js";
import { KINDS, itemLabel } from "./kinds.js";
import { parseOptions } from "./more-options.js";
import { furtherValues, offerFurtherValues, recordOptions } from "./record-options.js";
import { reportView } from "./report.js";

const form = $("#audit-form");
const fields = form.elements;
const groups = groupFields($(".group-fields", form));
const reading = recordOptions($(".record-options", form), { name: "count", label: "Column of how many people a row stands for" });
const { run, clear } = onSubmit(form, audit, { words: "Auditing…" });
const STORED = { policy: KINDS.policies, map: KINDS.maps };
const DECISION = /decision|decided|approved|selected|hired|admitted|accepted|advanced|shortlisted|promoted|passed|predict|^(_outcome|result|status)$/i;
let columns = null;
let stored = [];

const chosenItem = () => stored.find((item) => item.id === fields.stored.value);
const isLikelyScore = (column) => looksLikeScore(column) && !groups.columns().includes(column.name);

/** Through a map, only a repaired feature has decisions that change. */
function offerScores() {
  if (fields.subject.value !== "map") return offerColumns(fields.score, without(columns, groups.probabilityColumns()), "Choose a column", isLikelyScore);
  const repaired = (chosenItem()?.spec.features ?? []).map((name) => name.toLowerCase());
  offerColumns(fields.score, columns.filter(({ name }) => repaired.includes(name.toLowerCase())), "None: measure only the gap");
}

function showFields() {
  reveal($("#audit-decisions"), columns);
  reveal($("#audit-standard"), columns);
  if (!columns) return;
  groups.askForSexAndRace(Boolean(fields.standard.value));
  revealField(fields.exclude_small, fields.standard.value);
  const subject = fields.subject.value;
  const withFewValues = columns.filter((column) => column.values.length < MOST_VALUES);
  for (const part of $$("[data-for]", form)) reveal(part, part.dataset.for.includes(subject));
  // A narrow list cuts its line short.
  put($("#stored-chosen"), chosenItem() && STORED[subject] && itemLabel(STORED[subject], chosenItem()));
  offerScores();
  // A direction and a cut-off belong to one score.
  if (fields.cut_off.dataset.score !== fields.score.value) fields.cut_off.value = fields.better.value = "";
  fields.cut_off.dataset.score = fields.score.value;
  fields.score.required = subject === "score";
  const hasDecisions = subject !== "map" || Boolean(fields.score.value);
  for (const name of ["better", "cut_off", "label"]) revealField(fields[name], hasDecisions);
  revealField(fields.strata, hasDecisions && !groups.probabilityColumns().length);
  revealField(fields.reference, hasDecisions && groups.names().length > 0);
  revealField(fields.favourable_label, hasDecisions && fields.label.value);
  offer(fields.prediction, withFewValues.map(({ name }) => name), "Choose a column");
  offerColumns(fields.label, withFewValues, "None");
  offerValues(fields.favourable, named(columns, fields.prediction.value));
  offerValues(fields.favourable_label, named(columns, fields.label.value));
  offerFurtherValues(fields.favourable, named(columns, fields.prediction.value));
  offerFurtherValues(fields.favourable_label, named(columns, fields.label.value));
  reading.offer(columns);
  offer(fields.reference, groups.names(), "The most selected group");
  offerColumns(fields.strata, without(columns, groups.columns()), "None");
}

function offerStored(wanted = fields.stored.value) {
  const subject = fields.subject.value;
  const kind = STORED[subject];
  stored = [];
  put(fields.stored);
  if (!kind) return put($("#stored-status"));
  $("#stored-label").textContent = `Stored ${kind.noun} to audit`;
  return load($("#stored-status"), "Loading…", async () => {
    const items = await everyItem(kind.path);
    if (fields.subject.value !== subject) return [];
    stored = items;
    put(fields.stored, option("", `Choose a ${kind.noun}`), items.map((item) => option(item.id, itemLabel(kind, item))));
    fields.stored.value = items.some((item) => item.id === wanted) ? wanted : "";
    showFields();
    return !items.length && message("note", `There are no ${kind.path} yet.`);
  });
}

function ruleWords(query, found) {
  const asked = Object.fromEntries(query);
  const either = (option) => query.filter(([name]) => name === option).map(([, value]) => value).join(" or ");
  const { score, better } = chosenItem()?.spec.score ? chosenItem().spec : asked;
  const isMedian = asked.score && !asked.cut_off;
  // New York's rule does not select those who are at the median.
  const passing = () => passingWords(score, [found.cut_off], better, { isStrict: Boolean(isMedian && asked.standard) });
  const selected = asked.prediction ? `${asked.prediction} is ${either("favourable")}` : passing();
  return [
    `A record counts as selected if ${selected}${isMedian ? ", which is the median" : ""}.`,
    found.before && ` Each pair of figures is by the score alone, and then under the ${found.policy_id ? "policy" : "map"}.`,
    asked.label && ` The true outcome is favourable if ${asked.label} is ${either("favourable_label")}.`,
  ];
}

async function audit(signal, _place, pressed) {
  const optional = ["prediction", "favourable", "score", "better", "cut_off", "label", "favourable_label", "reference", "strata", "standard"];
  const query = [
    ...groups.query(),
    ...optional.filter((name) => !fields[name].disabled && fields[name].value).map((name) => [name, fields[name].value]),
    ...(fields.stored.disabled ? [] : [[`${fields.subject.value}_id`, fields.stored.value]]),
    ...(fields.standard.value && fields.exclude_small.checked ? [["exclude_small", "true"]] : []),
    ...[fields.favourable, fields.favourable_label].flatMap(furtherValues),
    ...reading.query(),
    ...parseOptions(fields.more.value),
  ];
  const parts = [["file", fields.file.files[0]]];
  const found = await upload("audits/upload", query, parts, { signal });
  async function report(options) {
    const reply = await send("audits/upload", query, parts, { headers: { Accept: "text/html" } });
    return reportView(await reply.text(), "audit.html", options);
  }
  const printed = pressed === fields.run_and_print && (await report({ printsAtOnce: true }));
  const isShort = !found.before && found.disparate_impact !== null && !meetsFourFifths(found.disparate_impact);
  return h(
    "section",
    {},
    h("h2", { tabindex: -1, "data-focus": true }, h("span", { class: "step" }, "3"), "The result"),
    auditResult(found, found.selection_rates && ruleWords(query, found), Object.fromEntries(query).strata),
    isShort && h("p", {}, "If a model's score makes these decisions, ", h("a", { href: "#/fair" }, "a policy can close the gap"), "."),
    printed || panelButtons({ "Show the report": () => report(), "Show and print the report": () => report({ printsAtOnce: true }) }),
  );
}

const lookAtFile = watchColumns(fields.file, () => fields.more, $(".status", form), (found, blank) => {
  columns = found;
  groups.offer(found, blank);
  if (columns) {
    const isDecision = ({ name, values }) => DECISION.test(name) && values.length === 2;
    offerColumns(fields.prediction, columns, "Choose a column", isDecision);
    if (fields.subject.value === "prediction" && !fields.prediction.value && columns.some(isLikelyScore)) fields.subject.value = "score";
  }
  showFields();
});

form.addEventListener("input", ({ target }) => {
  if (target === fields.subject) offerStored();
  if (target.matches("select, [type=checkbox], .probabilities input")) showFields();
});

/** With the id of a map or a policy, that is what will be audited. Without, the stored ones are listed afresh. */
export function presetAudit(id) {
  if (id) {
    clear();
    put($("#page-audit .example"));
    fields.subject.value = id.startsWith("map_") ? "map" : "policy";
    showFields();
  }
  offerStored(id);
}

export async function tryAuditExample() {
  const file = await exampleFile("loan-decisions.csv");
  clear();
  form.reset();
  offerStored();
  setFiles(fields.file, file);
  await lookAtFile();
  if (!columns) return [];
  setFields(form, { group: "sex", subject: "prediction", prediction: "approved", favourable: "1", label: "repaid", favourable_label: "1" });
  await run();
  return presentExample($(".outcome h2", form), "In this made-up example, a lender checks 2,000 of its decisions against who repaid.", file);
}
