// The rail that joins the lines of a path.

import { shape } from "./dom.js";

const LANE_WIDTH = 16;
const DEEPEST_LANE = 10;

export function laneOf({ depth }) {
  return LANE_WIDTH * (2 + Math.min(depth, DEEPEST_LANE));
}

/**
 * The rail bends out around lines that it skips, and changes lane with the depth of calls. Each of
 * the `rows` has the height `y` at which it is drawn.
 */
export function rail(rows) {
  const svg = shape("svg", { class: "rail", "aria-hidden": true });
  const stops = document.createDocumentFragment();
  let from = null;
  for (const [place, row] of rows.entries()) {
    if (row.kind !== "ran") continue;
    const [{ step, skips, y }, x] = [row, laneOf(row)];
    const dim = step.context ? " context" : "";
    if (from) {
      const turns = step.arrival === "next-iteration" || step.arrival === "later";
      const jumps = skips && place > from.place + 1;
      const [bend, middle] = [x - 1.3 * LANE_WIDTH, (from.y + y) / 2];
      const curve = jumps
        ? `C${bend},${from.y + 8} ${bend},${y - 8}`
        : `C${from.x},${middle} ${x},${middle}`;
      const style = (turns ? "turn" : jumps ? "jump" : "") + dim;
      svg.append(shape("path", { class: style, d: `M${from.x},${from.y} ${curve} ${x},${y}` }));
    }
    const style = (step.branch ? "fork" : "stop") + dim;
    stops.append(shape("circle", { class: style, cx: x, cy: y, r: step.branch ? 5 : 4 }));
    from = { x, y, place };
  }
  svg.append(stops);
  return svg;
}
