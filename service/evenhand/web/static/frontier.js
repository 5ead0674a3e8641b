// What each value of a promise would cost, as charts and as a table to choose from.

import { button, h, put, svg, table } from "./dom.js";
import { percent, points as inPoints } from "./format.js";

const [WIDTH, HEIGHT, LEFT, BOTTOM, EDGE] = [340, 170, 46, 38, 16];
const AXES = { min_ratio: "Lowest ratio", max_tv: "Largest gap", theta: "Bound on a cell" };

/** A round step, of which three span the shares. */
function stepFor(low, high) {
  return [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5].find((step) => Math.ceil(high / step) - Math.floor(low / step) <= 4);
}

function chart(kind, points, { title, of, fromZero }, chosen) {
  const known = points.filter((point) => of(point) != null);
  const [least, most] = [fromZero ? 0 : Math.min(...known.map(of)), Math.max(...known.map(of))];
  const step = stepFor(least, most);
  const first = Math.floor(least / step);
  const steps = Math.max(Math.ceil(most / step) - first, 1);
  const [loosest, strictest] = [points[0].value, points.at(-1).value];
  const x = (value) => LEFT + 10 + ((value - loosest) / (strictest - loosest || 1)) * (WIDTH - LEFT - 10 - EDGE);
  const y = (share) => HEIGHT - BOTTOM - ((share / step - first) / steps) * (HEIGHT - BOTTOM - EDGE);
  const text = (left, top, anchor, words) => svg("text", { x: left, y: top, "text-anchor": anchor }, words);
  const grid = Array.from({ length: steps + 1 }, (_, line) => (first + line) * step).map((share) => [
    svg("path", { d: `M${LEFT} ${y(share)}H${WIDTH}`, class: "grid" }),
    text(LEFT - 5, y(share) + 4, "end", `${inPoints(share)}%`),
  ]);
  let taken = -Infinity;
  const labelled = points.filter(({ value }) => x(value) - taken > 36 && (taken = x(value)));
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title}, for each value of the promise` },
    grid,
    labelled.map(({ value }) => text(x(value), HEIGHT - BOTTOM + 16, "middle", String(value))),
    svg("polyline", { points: known.map((point) => `${x(point.value)},${y(of(point))}`).join(" "), class: "line" }),
    known.map((point) => {
      const look = point.value === chosen ? { r: 7, class: "chosen" } : { r: 3.5, class: "dot" };
      return svg("circle", { cx: x(point.value), cy: y(of(point)), ...look });
    }),
    text((LEFT + WIDTH) / 2, HEIGHT - 4, "middle", `${AXES[kind]} that is promised`),
  );
  return h("figure", {}, h("figcaption", {}, title), picture);
}

/**
 * `points` run from the loosest promise to the strictest. `changed` is the title and getter of the
 * share that changes, and `others` are more columns for the table. Returns the view, and a function
 * that marks the chosen value in it.
 */
export function frontierView({ kind, points, changed, others = [], choose }) {
  const series = [{ ...changed, fromZero: true }];
  if (points.some((point) => point.accuracy != null)) series.push({ title: "Accuracy", of: (point) => point.accuracy });
  const values = points.map(({ value }) =>
    choose ? button(String(value), () => choose(value), { "aria-label": `Choose ${value}` }) : String(value),
  );
  const columns = [...others, ...series.map(({ title, of }) => ({ title, of: (point) => percent(of(point)) }))];
  const rows = points.map((point, place) => [values[place], ...columns.map(({ of }) => of(point))]);
  const figures = table("What each value would cost", [AXES[kind], ...columns.map(({ title }) => title)], rows);
  const charts = h("div", { class: "charts" });
  function mark(chosen) {
    put(charts, series.map((line) => chart(kind, points, line, chosen)));
    figures.querySelectorAll("tbody tr").forEach((row, place) => {
      const isChosen = points[place].value === chosen;
      row.classList.toggle("chosen", isChosen);
      if (choose) values[place].ariaPressed = String(isChosen);
    });
  }
  return [h("div", { class: "frontier" }, charts, figures), mark];
}
