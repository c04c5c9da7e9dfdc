// Draws one path through the source, and says what it counts.

import { baseName, changesOn, data, shareOfAll, shareOfTime, stepsOf } from "./data.js";
import { element } from "./dom.js";
import { counted, grouped, percent, range } from "./figures.js";
import { laneOf, rail } from "./rail.js";
import { layOut } from "./rows.js";
import { highlighted } from "./source.js";

/** Of a row that does not wrap. */
const ROW_HEIGHT = 22;
const COPIES_NAMED = 6;
const EVENTS = {
  call: "calls",
  return: "returns to",
  "next-iteration": "next iteration of",
  later: "later in",
};

function frameContents({ step, outwards }) {
  const file = data.files[step.file];
  const parts = [element("b", "", data.names[step.name])];
  if (step.arrival) parts.unshift(element("span", "event", EVENTS[step.arrival]));
  else if (outwards) parts.unshift(element("span", "", "back in"));
  else if (step.inlined) parts.push(element("span", "", "inlined"));
  parts.push(element("span", "", file ? baseName(file) : "no line information"));
  if (step.host) {
    parts.push(
      element("span", "", `(inlined in ${data.names[step.host.name]}, line ${step.host.line})`),
    );
  }
  if (step.context) parts.push(element("span", "", "(context)"));
  if (file?.status === "changed") parts.push(element("span", "flag", "changed since the build"));
  if (file?.status === "missing") parts.push(element("span", "flag", "source not found"));
  return parts;
}

function branchLabel([label, share]) {
  const made = element(
    "span",
    share < 0.5 ? "branch rare" : "branch",
    `${label} · ${percent(share)}`,
  );
  made.title = `Over all paths, this branch goes this way ${percent(share)} of the time`;
  return made;
}

function lineContents({ kind, step, line }, showPathsThrough) {
  const file = data.files[step.file];
  const isLink = kind === "ran" && file;
  const number = element(isLink ? "button" : "span", "number", line || "");
  if (isLink) {
    number.title = "List the paths through this line";
    number.onclick = () => showPathsThrough(`${baseName(file)}:${line}`);
  }
  const text = highlighted(file?.lines[line] ?? "");
  if (kind === "ran" && step.branch) text.append("  ", branchLabel(step.branch));
  const changes = kind === "ran" ? (step.changes ?? []) : [];
  text.append(...changes.map(([, description]) => element("span", "change", `↳ ${description}`)));
  return [number, text];
}

function drawRow(row, showPathsThrough) {
  const made = element("div", `row ${row.kind}${row.step.context ? " context" : ""}`);
  const isLine = row.kind === "ran" || row.kind === "idle";
  if (isLine) made.append(...lineContents(row, showPathsThrough));
  else made.append(...(row.kind === "gap" ? [`⋯ ${row.text}`] : frameContents(row)));
  made.style.lineHeight = `${ROW_HEIGHT}px`;
  made.style.paddingLeft = `${laneOf(row) + (isLine ? 8 : 22)}px`;
  return made;
}

/** Gives back a function that fits the rail to the rows again, for when they wrap differently. */
export function drawPath(pane, path, showsInlined, showPathsThrough) {
  const rows = layOut(stepsOf(path), showsInlined);
  const drawn = rows.map((row) => drawRow(row, showPathsThrough));
  pane.replaceChildren();
  for (const row of drawn) pane.append(row);
  const drawRail = () => {
    const placed = rows.map((row, at) => ({ ...row, y: drawn[at].offsetTop + ROW_HEIGHT / 2 }));
    pane.querySelector(".rail")?.remove();
    // A function that was never reached has none.
    if (path.most > 0) pane.prepend(rail(placed));
  };
  drawRail();
  return drawRail;
}

function describeCopies({ copies }) {
  const ranks = copies.slice(0, COPIES_NAMED).map(({ rank }) => grouped(rank));
  if (copies.length > COPIES_NAMED) ranks.push(`${grouped(copies.length - COPIES_NAMED)} more`);
  return `Adds up paths ${new Intl.ListFormat("en").format(ranks)}, compiled from the same lines`;
}

/** Such as `61.2% of the time (memcpy 58.0%)`. */
function describeTime({ time, copies }) {
  const byCallee = new Map();
  for (const { most, calls } of copies) {
    for (const [id, each] of calls) byCallee.set(id, (byCallee.get(id) ?? 0) + most * each);
  }
  const calls = [...byCallee].map(([id, it]) => `${data.callees[id]} ${percent(shareOfTime(it))}`);
  const inLibraries = calls.length ? ` (${calls.join(", ")})` : "";
  return `${percent(shareOfTime(time))} of the time${inLibraries}`;
}

export function describePath(path, showsInlined) {
  if (!path.most) return "No counted path came to this function.";
  const sizes = path.copies.map(({ size }) => size).sort((one, other) => one - other);
  const size = range(sizes[0], sizes.at(-1), "instruction");
  const bound = path.least === path.most ? "" : "up to ";
  const facts = [
    `Path ${grouped(path.rank)}`,
    `${range(path.least, path.most, "run")} of ${size}`,
    ...(data.time ? [bound + describeTime(path)] : []),
    `${bound}${percent(shareOfAll(path.work))} of all instructions`,
  ];
  if (path.copies.length > 1) facts.push(describeCopies(path));
  const changes = changesOn(path);
  if (changes.length) facts.push(`Changed: ${changes.join(", ")}`);
  const hidden = showsInlined ? 0 : stepsOf(path).filter((step) => step.inlined).length;
  if (hidden > 0) facts.push(`${counted(hidden, "inlined line")} hidden`);
  return facts.join(" · ");
}
