// What each promise would cost, as a chart and as a table to choose from.

import { h, percent, svg, table } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, BOTTOM, EDGE] = [380, 220, 44, 38, 16];

function chart(points, chosen) {
  const widest = Math.max(...points.map((point) => point.tv), 0.001);
  const most = Math.max(Math.ceil(10 * Math.max(...points.map((point) => point.moved_share))), 1) / 10;
  const x = (tv) => LEFT + 8 + (tv / widest) * (WIDTH - LEFT - 8 - EDGE);
  const y = (moved) => HEIGHT - BOTTOM - (moved / most) * (HEIGHT - BOTTOM - EDGE);
  const text = (left, top, anchor, words) => svg("text", { x: left, y: top, "text-anchor": anchor }, words);
  const axes = [0, 0.5, 1].flatMap((part) => [
    svg("path", { d: `M${LEFT} ${y(part * most)}H${WIDTH}`, stroke: part ? "#e8ebef" : "#9aa3ab" }),
    text(LEFT - 5, y(part * most) + 4, "end", `${Math.round(100 * part * most)}%`),
    text(x(part * widest), HEIGHT - BOTTOM + 15, "middle", (part * widest).toFixed(2)),
  ]);
  const line = points.map((point) => `${x(point.tv)},${y(point.moved_share)}`).join(" ");
  const dots = points.map((point) => {
    const look = point.value === chosen ? { r: 7, fill: "#d55e00" } : { r: 3.5, fill: "#0b5c8f" };
    return svg("circle", { cx: x(point.tv), cy: y(point.moved_share), ...look });
  });
  const label = svg("text", { transform: `translate(10 ${y(most / 2)}) rotate(-90)`, "text-anchor": "middle" });
  label.append("records that change");
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Records that change, against the gap that is left" },
    axes,
    svg("polyline", { points: line, fill: "none", stroke: "#0b5c8f", "stroke-width": 2 }),
    dots,
    label,
    text(x(widest / 2), HEIGHT - 4, "middle", "gap left between the groups (TV distance)"),
  );
}

/** Returns the view, and a function that marks the chosen value in it. */
export function frontierView(points, choose) {
  const sampled = points.some((point) => point.unseen);
  const buttons = points.map(({ value }) =>
    h("button", { type: "button", class: "plain", "aria-label": `Choose ${value}`, click: () => choose(value) }, String(value)),
  );
  const rows = points.map((point, place) => [
    buttons[place],
    point.tv.toFixed(3),
    ...(sampled ? [point.unseen.tv.toFixed(3)] : []),
    percent(point.moved_share),
  ]);
  const header = ["Value", "Gap left", ...(sampled ? ["On new people"] : []), "Records changed"];
  const picture = h("div");
  const mark = (chosen) => {
    picture.replaceChildren(chart(points, chosen));
    points.forEach((point, place) => (buttons[place].ariaPressed = String(point.value === chosen)));
  };
  return [h("div", { class: "pair" }, picture, table(header, rows, 1)), mark];
}
