// What an examiner asks of an audit: tests and shortfalls, the results within strata, and New York's tables.

import { h, message, quiet, table } from "./dom.js";
import { interval, people, percent, ratio, whole } from "./format.js";

const NONE = "–";

const orNone = (format) => (value) => (value == null ? NONE : format(value));
const decimals = (digits) => orNone((value) => value.toFixed(digits));
const pValue = orNone((value) => (value < 0.001 ? "below 0.001" : value.toFixed(3)));
const withInterval = (format, value, ends) => [orNone(format)(value), h("small", {}, interval(format, ends))];

const titled = (title, about, header, rows) => [h("h3", {}, title), quiet(about), h("div", { class: "by-group" }, table(title, header, rows))];

/** Says why figures are missing: those within the strata, or else the others. */
function whyNone(comparisons, isStratified) {
  const given = comparisons.flatMap(({ why_null: reasons }) => Object.entries(reasons));
  const reasons = new Set(given.filter(([figure]) => (figure === "stratified") === isStratified).map(([, reason]) => reason));
  return reasons.size > 0 && message("quiet", `Why some figures are not given: ${[...reasons].join("; ")}.`);
}

const TESTS = [
  { figure: "z", title: "z", format: decimals(2), about: "A z beyond 2 or −2 is seldom chance." },
  { figure: "fisher_p", title: "p-value", format: pValue, about: "The p-value is that of Fisher's exact test, two-sided." },
  { figure: "shortfall", title: "Shortfall", format: decimals(1), about: "The shortfall is how many more of the group would be selected at the reference group's selection rate." },
  { figure: "shortfall_to_pool", title: "Shortfall to the pool", format: decimals(1), about: "That to the pool is at the two groups' joint selection rate." },
  { figure: "standardised_difference", title: "Difference in scores", format: decimals(2), about: "The difference in scores is that of the means, in standard deviations." },
];

export function comparisonsView({ comparisons, reference_ratios_interval: intervals }) {
  if (!comparisons?.length) return null;
  const tests = TESTS.filter(({ figure }) => comparisons.some((comparison) => comparison[figure] !== null));
  const rows = comparisons.map((comparison) => [
    comparison.group,
    withInterval(ratio, comparison.ratio, intervals?.[comparison.group]),
    ...tests.map(({ figure, format }) => format(comparison[figure])),
  ]);
  const aboutRatio = `The ratio is the group's selection rate over the reference group's${intervals ? ", with its 95% interval" : ""}.`;
  const about = [aboutRatio, ...tests.map((test) => test.about)].join(" ");
  const header = ["Group", "Ratio", ...tests.map(({ title }) => title)];
  return [titled(`Compared with “${comparisons[0].reference}”`, about, header, rows), whyNone(comparisons, false)];
}

function stratifiedTests(comparisons, column) {
  const rows = comparisons.map(({ group, stratified }) => [
    group,
    withInterval(decimals(2), stratified?.odds_ratio, stratified?.odds_ratio_interval),
    pValue(stratified?.p_value),
    pValue(stratified?.homogeneity_p),
  ]);
  const about = [
    `The odds ratio, with its 95% interval, is Mantel and Haenszel's: the group's odds of selection over those of “${comparisons[0].reference}”, within a stratum.`,
    " A small p-value of homogeneity (Breslow and Day's) means that it differs between the strata.",
  ];
  return [titled(`Compared within each “${column}”`, about, ["Group", "Odds ratio", "p-value", "p-value of homogeneity"], rows), whyNone(comparisons, true)];
}

/** `column` is the one that holds the strata. */
export function strataView({ comparisons, by_stratum: byStratum, group_records: records }, column) {
  if (!byStratum) return null;
  const groups = Object.keys(records);
  const cell = (figures, group) => [orNone(percent)(figures.selection_rates[group]), h("small", {}, `of ${whole(figures.group_records[group] ?? 0)}`)];
  const rows = Object.entries(byStratum).map(([stratum, figures]) => [stratum, ...groups.map((group) => cell(figures, group))]);
  return [
    comparisons.length > 0 && stratifiedTests(comparisons, column),
    titled(`Selection rates in each “${column}”`, "Below each is the group's number of records there.", [column, ...groups], rows),
  ];
}

export const tableName = ({ by }) => by.join(" and ");

function newYorkTable(figures) {
  const rows = figures.rows.map((row) => [
    row.group,
    whole(row.count),
    whole(row.selected),
    orNone(percent)(row.rate),
    row.excluded ? h("small", {}, "under 2%") : orNone(ratio)(row.impact_ratio),
  ]);
  const unknown = `Not in this table, because their group is unknown: ${people(figures.unknown)}.`;
  return titled(`New York's table by ${tableName(figures)}`, unknown, ["Group", "People", "Selected", "Selection rate", "Impact ratio"], rows);
}

export function newYorkView({ tables }) {
  if (!tables) return null;
  const about = "An impact ratio is a group's selection rate over the highest in its table. Local Law 144 requires an independent auditor, which a tool is not.";
  return [tables.map(newYorkTable), quiet(about)];
}

export function leftOutView({ left_out: leftOut }) {
  const reasons = leftOut.map(({ reason, people: count }) => `${people(count)} (${reason})`);
  return reasons.length > 0 && quiet(`Left out of the selection rates: ${reasons.join("; ")}.`);
}
