// The table of functions with which the page opens.

import { data, shareOfAll, shareOfTime } from "./data.js";
import { element } from "./dom.js";
import { counted, grouped, percent } from "./figures.js";

/** A longer table is slow to lay out, and the filter finds the rest. */
const FUNCTIONS_SHOWN = 500;

function functionRow({ name, place, instructions, time, inLibraries, paths }, showPathsThrough) {
  const link = element("button", "link", name);
  link.title = "List the paths through this function";
  link.onclick = () => showPathsThrough(name);
  const shares = data.time ? [time, inLibraries].map(shareOfTime) : [shareOfAll(instructions)];
  const figures = [...shares.map(percent), grouped(instructions), grouped(paths)];
  return element(
    "tr",
    "",
    element("th", "", link),
    element("td", "place", place),
    ...figures.map((figure) => element("td", "amount", figure)),
  );
}

export function functionTable(showPathsThrough) {
  const shares = data.time ? ["Time", "In libraries"] : ["Share"];
  const headings = [
    ...["Function", "Place"].map((heading) => element("th", "", heading)),
    ...[...shares, "Instructions", "Paths"].map((heading) => element("th", "amount", heading)),
  ];
  const rows = data.functions
    .slice(0, FUNCTIONS_SHOWN)
    .map((it) => functionRow(it, showPathsThrough));
  const head = element("thead", "", element("tr", "", ...headings));
  return element("table", "", head, element("tbody", "", ...rows));
}

export function describeFunctions() {
  const all = counted(data.functions.length, "function");
  const shown = data.functions.length > FUNCTIONS_SHOWN ? `The hottest ${FUNCTIONS_SHOWN} of ` : "";
  return `${shown}${all} that ran, each with the code that was inlined into it`;
}
