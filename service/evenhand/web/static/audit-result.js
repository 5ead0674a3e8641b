// What an audit found.

import { comparisonsView, leftOutView, newYorkView, strataView } from "./audit-comparisons.js";
import { repairOf, verdictView } from "./audit-verdict.js";
import { h, notes, quiet, seriousWarnings, table, terms } from "./dom.js";
import { ESTIMATE_NAMES, assumptions, calibrationView, estimatesTable, lowestRatioTitle, usesProbabilities } from "./estimates.js";
import { NOT_PROMISED, change, counted, gap, interval, intervalRemark, percent, ratio } from "./format.js";
import { ratesView } from "./rates.js";

function groupTable(audit, label, columns) {
  const cell = (group, [, figure, format]) => [format(audit[figure][group]), h("small", {}, interval(format, audit[`${figure}_interval`]?.[group]))];
  const rows = Object.keys(audit.group_records).map((group) => [group, ...columns.map((column) => cell(group, column))]);
  return h("div", { class: "by-group" }, table(label, ["Group", ...columns.map(([title]) => title)], rows));
}

function errorRates(audit) {
  const heading = audit.before ? `Accuracy and error rates, under the ${repairOf(audit)}` : "Accuracy and error rates";
  return [
    h("h3", {}, heading),
    quiet("The true positive rate is the share that is selected of those whose true outcome is favourable. The false positive rate is the share that is selected of the others. Below each is its 95% interval."),
    groupTable(audit, heading, [
      ["Accuracy", "accuracy_by_group", percent],
      ["True positive rate", "true_positive_rates", percent],
      ["False positive rate", "false_positive_rates", percent],
    ].filter(([, figure]) => audit[figure])),
  ];
}

/** One of the figures at the top. `before` has it by the score alone, if there is a repair. */
function figure(title, name, format, after, before) {
  if (after?.[name] == null) return null;
  const value = before ? change(format, before[name], after[name]) : format(after[name]);
  return [title, value, intervalRemark(format, after[`${name}_interval`])];
}

/** What a policy for equal opportunity promises goes before the verdict, which is about something else. */
function opportunityView(audit) {
  return [
    audit.true_positive_rates && [
      terms("figures", [figure("Lowest ratio of true positive rates", "true_positive_ratio", ratio, audit, audit.before)]),
      groupTable(audit, "Rates under the policy", [
        ["True positive rate", "true_positive_rates", percent],
        ["Selection rate", "selection_rates", percent],
      ]),
    ],
    h("p", { class: "note" }, NOT_PROMISED),
  ];
}

function figures(audit) {
  const { before, estimate, tv } = audit;
  const lowest = (title, now, earlier) => figure(title, "disparate_impact", ratio, now, earlier);
  return terms("figures", [
    lowest(lowestRatioTitle(estimate), audit, before),
    lowest("Lowest ratio, weighted", audit.weighted, before?.weighted),
    lowest("Lowest ratio, counted among known people", audit.counted, before?.counted),
    figure("Accuracy", "accuracy", percent, audit, before),
    figure("Selection rate of everyone", "selected_share", percent, audit, before),
    tv && ["Gap between the groups' features", change(gap, tv.before, tv.after), intervalRemark(gap, tv.after_interval)],
  ]);
}

function selectionRates(audit) {
  const about = usesProbabilities(audit.estimate) ? "about " : "";
  const rows = Object.entries(audit.group_records).map(([group, count]) => ({
    group,
    remark: `${about}${counted(count, "record")}`,
    rate: audit.selection_rates[group],
    ends: audit.selection_rates_interval?.[group],
    before: audit.before?.selection_rates[group],
  }));
  return [h("h3", {}, "Selection rates"), ratesView(rows, repairOf(audit))];
}

function byEachEstimate(audit) {
  const column = (title, figures) => figures && [title, (group) => figures.selection_rates?.[group]];
  return estimatesTable(Object.keys(audit.group_records), [
    column(ESTIMATE_NAMES[audit.estimate], audit),
    column("Weighted", audit.weighted),
    column("Counted among known people", audit.counted),
  ], audit.before && repairOf(audit));
}

/** `rule` says in words who counted as selected, and `strata` is the column that holds them. */
export function auditResult(audit, rule, strata) {
  const hasDecisions = Boolean(audit.selection_rates);
  const isEstimated = usesProbabilities(audit.estimate);
  return [
    seriousWarnings(audit.warnings),
    audit.criterion === "opportunity" && opportunityView(audit),
    hasDecisions && [verdictView(audit), quiet(rule)],
    figures(audit),
    isEstimated && assumptions(audit.estimate),
    notes(audit.warnings),
    leftOutView(audit),
    newYorkView(audit),
    // The last of New York's tables has these too, but not by the score alone.
    hasDecisions && (!audit.tables || audit.before !== null) && selectionRates(audit),
    isEstimated && byEachEstimate(audit),
    audit.calibration && calibrationView(audit.calibration),
    comparisonsView(audit),
    strataView(audit, strata),
    audit.accuracy_by_group && errorRates(audit),
  ];
}
