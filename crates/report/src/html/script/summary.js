// What the page says of the whole profile, whatever is chosen.

import { data, lists } from "./data.js";
import { byId, element } from "./dom.js";
import { counted } from "./figures.js";

export function drawSummary() {
  document.title = `${data.program}: ${data.kind} paths`;
  byId("program").textContent = data.program;
  byId("kind").textContent = data.kind;
  byId("totals").textContent =
    `${counted(data.pathCount, "path")} executed ${counted(data.instructions, "instruction")}`;
  byId("basis").textContent = data.about.join(" ");
  const measure = data.time ? "Time" : "Instructions";
  byId("caption").textContent = `${measure} covered by the hottest paths`;
  byId("notes").append(...data.notes.map((note) => element("li", "", note)));
  for (const milestone of data.milestones) {
    const paths = element("b", "", counted(milestone.paths, "path"));
    byId("milestones").append(element("span", "", `${milestone.percent}% by `, paths));
  }
  for (const [index, { sort, title }] of lists.entries()) {
    const label = sort === "bounded" ? `Bounds: ${title.toLowerCase()}` : title;
    byId("lists").append(new Option(label[0].toUpperCase() + label.slice(1), index));
  }
}
