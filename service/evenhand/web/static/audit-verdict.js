// An audit's verdict on the four-fifths rule, and the reason for it.

import { tableName } from "./audit-comparisons.js";
import { h } from "./dom.js";
import { usesProbabilities } from "./estimates.js";
import { interval, meetsFourFifths, ratio } from "./format.js";

const FINDINGS = {
  met: "decisions meet the four-fifths rule",
  not_met: "decisions do not meet the four-fifths rule",
  unsettled: "records do not settle whether the four-fifths rule is met",
};

export const repairOf = (audit) => (audit.policy_id ? "policy" : "map");

const includesLimit = ([low, high]) => meetsFourFifths(low) !== meetsFourFifths(high);

/** With New York's tables, the verdict rests on the one that is worst. Returns the audit as if it had only that one. */
function deciding(audit) {
  if (!audit.tables) return audit;
  const bearsOut = {
    met: () => true,
    not_met: (ends) => ends && !meetsFourFifths(ends[1]),
    unsettled: (ends) => !ends || includesLimit(ends),
  }[audit.verdict];
  const lowestFirst = audit.tables.toSorted((one, other) => (one.disparate_impact ?? 2) - (other.disparate_impact ?? 2));
  const worst = lowestFirst.find((candidate) => bearsOut(candidate.disparate_impact_interval)) ?? lowestFirst[0];
  const rates = worst.rows.filter((row) => !row.excluded).map((row) => [row.group, row.rate]);
  return { ...audit, ...worst, selection_rates: Object.fromEntries(rates) };
}

function whyUnsettled({ estimate, disparate_impact_interval: ends, weighted }) {
  if (!ends) return "The ratio has no interval, so it is not known how far off it may be.";
  if (includesLimit(ends)) return "The interval includes 0.80, so among other people like these the ratio could be on either side.";
  if (estimate !== "linear") return null;
  const other = weighted.disparate_impact_interval;
  const side = meetsFourFifths(ends[0]) ? "at or above" : "below";
  const objection = other ? `that of the weighted figure, ${interval(ratio, other)}, is not` : "the weighted figure has none";
  return `The linear estimate's interval is wholly ${side} 0.80, but ${objection}. With nobody's group known, a verdict needs both to agree.`;
}

function lowestRatioWords({ disparate_impact: found, selection_rates: rates, estimate, by }) {
  const opening = by ? `In the table by ${tableName({ by })}, the` : "The";
  if (found === null) return `${opening} lowest ratio is undefined.`;
  if (found === 1) return `${opening} groups are all selected at the same rate.`;
  const compared = Object.keys(rates).filter((group) => rates[group] !== null);
  const ranked = compared.sort((one, other) => rates[one] - rates[other]);
  const times = `${usesProbabilities(estimate) ? "an estimated " : ""}${ratio(found)} times`;
  return `${opening} selection rate of “${ranked[0]}” is ${times} that of “${ranked.at(-1)}”, and the rule asks for 0.80 or more.`;
}

export function verdictView(audit) {
  const { verdict } = audit;
  if (verdict === "withheld") return h("p", { class: "warning" }, h("b", {}, "The verdict is withheld."), " The figures below may be wrong, for the reason above.");
  const figures = deciding(audit);
  const subject = audit.before ? `Under the ${repairOf(audit)}, these` : "These";
  const needsReason = verdict === "unsettled" && figures.disparate_impact !== null;
  const reasons = [lowestRatioWords(figures), needsReason && whyUnsettled(figures)];
  return h("p", { class: verdict === "met" ? "done" : "warning" }, h("b", {}, `${subject} ${FINDINGS[verdict]}.`), " ", reasons.filter(Boolean).join(" "));
}
