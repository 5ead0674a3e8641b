// Figures that come from group probabilities: which estimate they are, and what to hold them against.

import { h, quiet, table } from "./dom.js";
import { percent, whole } from "./format.js";

export const ESTIMATE_NAMES = { linear: "Linear estimate", corrected: "Corrected estimate" };

const ASSUMPTIONS = {
  linear:
    "The linear estimate, from the probabilities alone, assumes that they are calibrated, and that what they were made from bears on the decision only through the group.",
  corrected: "The corrected estimate, from the probabilities and the people whose group is known, assumes only that those people are typical.",
};
const WEIGHTING = "The weighted figure, which examiners compute, assumes that people with the same probabilities are treated alike whatever their group, which hides a real gap.";
const NO_BOUND = "The two are no guaranteed bound: the truth can lie outside both.";

export const usesProbabilities = (estimate) => Object.hasOwn(ESTIMATE_NAMES, estimate);

export const lowestRatioTitle = (estimate) => (usesProbabilities(estimate) ? `Lowest ratio, ${estimate} estimate` : "Lowest ratio");

export const assumptions = (estimate) => h("p", { class: "note" }, `${ASSUMPTIONS[estimate]} ${WEIGHTING} ${NO_BOUND}`);

/** Each of `estimates` is a title and a function from a group to its selection rate. `noun` is the repair that they are under, if any. */
export function estimatesTable(groups, estimates, noun) {
  const shown = estimates.filter(Boolean);
  const rows = groups.map((group) => [group, ...shown.map(([, rateOf]) => percent(rateOf(group)))]);
  const label = `Selection rates${noun ? ` under the ${noun},` : ""} by each estimate`;
  return [h("h3", {}, label), table(label, ["Group", ...shown.map(([title]) => title)], rows)];
}

export function calibrationView({ calibrated, by_group: byGroup }) {
  const rows = Object.entries(byGroup).map(([group, figures]) => [
    group,
    whole(figures.known),
    percent(figures.share),
    percent(figures.mean_probability),
    figures.slope?.toFixed(2) ?? "undefined",
  ]);
  return [
    h("h3", {}, "Calibration of the probabilities"),
    quiet(
      calibrated
        ? "Among the people whose group is known, no fault in the probabilities stands out from the noise."
        : "Among the people whose group is known, the probabilities are not calibrated. The corrected estimate allows for that, and the weighted figure does not.",
      " If they are calibrated, a group's mean probability is near its share, and its slope is near 1.",
    ),
    table("Calibration", ["Group", "Known people", "Share", "Mean probability", "Slope"], rows),
  ];
}
