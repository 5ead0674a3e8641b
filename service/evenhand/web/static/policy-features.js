// The list of features from which a policy estimates the group.

import { codesPrompt, codesTick, couldBeCodes, mayWellBeCodes } from "./codes.js";
import { examples, looksLikeGroup, looksLikeId, looksLikeOutcome } from "./columns.js";
import { choice, h, put } from "./dom.js";

const isLikelyFeature = (column) => ![looksLikeId, looksLikeGroup, looksLikeOutcome].some((looksSo) => looksSo(column));

export function featureList(place) {
  // What the user has ticked or unticked outlasts a change to the list.
  const ticks = { feature: new Map(), categorical: new Map() };
  const prompt = h("div", { "aria-live": "polite" });
  let columns = [];
  let allowsCodes = false;

  const isFeature = (column) => ticks.feature.get(column.name) ?? isLikelyFeature(column);
  const offersCodes = (column) => allowsCodes && isFeature(column) && couldBeCodes(column);
  const isCodes = (column) => offersCodes(column) && Boolean(ticks.categorical.get(column.name));
  const namesOf = (isSo) => columns.filter(isSo).map(({ name }) => name);

  function showPrompt() {
    put(prompt, codesPrompt(namesOf((column) => offersCodes(column) && mayWellBeCodes(column) && !isCodes(column))));
  }

  function row(column) {
    const extra = h("span", { class: "extra", hidden: !offersCodes(column) }, codesTick(column.name, ticks.categorical.get(column.name) ?? false));
    function input({ target }) {
      ticks[target.name].set(column.name, target.checked);
      extra.hidden = !offersCodes(column);
      showPrompt();
    }
    return h("div", { class: "feature", input }, choice("feature", column.name, isFeature(column)), examples(column), extra);
  }

  return {
    /** Published tables have declared their own features, so with them `withCodes` is false. */
    offer(offered, { withCodes, remark }) {
      [columns, allowsCodes] = [offered, withCodes];
      put(place, columns.map(row), prompt, remark);
      showPrompt();
    },
    forget: () => Object.values(ticks).forEach((ticked) => ticked.clear()),
    query() {
      const features = namesOf(isFeature);
      if (!features.length) throw new Error("Tick at least one feature, from which the policy can estimate the group.");
      return [...features.map((name) => ["features", name]), ...namesOf(isCodes).map((name) => ["categorical", name])];
    },
  };
}
