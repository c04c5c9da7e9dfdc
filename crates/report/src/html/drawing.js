// Draws one path through the source: its lines in the order that they ran, joined by a rail.
"use strict";

const ROW_HEIGHT = 22;
const LANE_WIDTH = 16;
const DEEPEST_LANE = 10;
// Lines of source that the page holds on each side of a step.
const MARGIN = 4;
const EVENTS = { call: "calls", return: "returns to", "next-iteration": "next iteration of", later: "later in" };

const KEYWORDS =
  "if|else|for|while|do|switch|case|default|break|continue|goto|return|try|catch|throw|static|" +
  "const|struct|sizeof|void|int|char|long|unsigned|double|auto|fn|let|mut|match|loop";
const TOKENS = new RegExp(
  String.raw`(?<comment>//.*|/\*.*?(?:\*/|$))|(?<keyword>\b(?:${KEYWORDS})\b)|` +
    String.raw`(?<literal>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'|\b\d[\w.]*)`,
  "g",
);

/** Strings among the children become text nodes, never markup. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Never rounds something to nothing, or nearly all to all. */
function percent(share) {
  if (share === 0 || share === 1) return `${share * 100}%`;
  if (share < 0.001) return "<0.1%";
  return share > 0.999 && share < 1 ? ">99.9%" : `${(share * 100).toFixed(1)}%`;
}

function baseName(file) {
  return file.name.slice(file.name.lastIndexOf("/") + 1);
}

function highlighted(text) {
  const code = element("span", "text");
  let done = 0;
  for (const match of text.matchAll(TOKENS)) {
    const kind = Object.keys(match.groups).find((name) => match.groups[name]);
    code.append(text.slice(done, match.index), element("span", kind, match[0]));
    done = match.index + match[0].length;
  }
  code.append(text.slice(done));
  code.title = text.trim();
  return code;
}

/** The rows that show `steps`. A row has a `kind`, and the `step` whose function it belongs to. */
function layOut(data, steps) {
  const rows = [];
  const idle = (step, from, to) => {
    for (let line = from; line <= to; line++) {
      if (data.files[step.file]?.lines[line] !== undefined) rows.push({ kind: "idle", step, line });
    }
  };
  steps.forEach((step, place) => {
    const before = steps[place - 1];
    const sameFrame = before && ["name", "file", "depth"].every((key) => before[key] === step[key]);
    const skipped = sameFrame ? step.line - before.line - 1 : 0;
    if (!sameFrame || step.arrival) {
      rows.push({ kind: "frame", step, outwards: before?.depth > step.depth });
      if (!before) idle(step, step.line - 2, step.line - 1);
    } else if (skipped > MARGIN + 1) {
      idle(step, before.line + 1, before.line + 1);
      rows.push({ kind: "gap", step, text: `${skipped - 2} lines` });
      idle(step, step.line - 1, step.line - 1);
    } else {
      idle(step, before.line + 1, step.line - 1);
    }
    rows.push({ kind: "ran", step, line: step.line, skips: skipped > 0 && !step.arrival });
  });
  const last = steps.at(-1);
  if (last) idle(last, last.line + 1, last.line + MARGIN);
  return rows;
}

function frameContents(data, { step, outwards }) {
  const file = data.files[step.file];
  const parts = [element("b", "", data.names[step.name])];
  if (step.arrival) parts.unshift(element("span", "event", EVENTS[step.arrival]));
  else if (outwards) parts.unshift(element("span", "", "back in"));
  else if (step.inlined) parts.push(element("span", "", "inlined"));
  parts.push(element("span", "", file ? baseName(file) : "no line information"));
  if (step.context) parts.push(element("span", "", "(context)"));
  if (file?.status === "changed") parts.push(element("span", "flag", "changed since the build"));
  if (file?.status === "missing") parts.push(element("span", "flag", "source not found"));
  return parts;
}

function lineContents(data, { kind, step, line }, showPathsThrough) {
  const file = data.files[step.file];
  const number = element(kind === "ran" && file ? "button" : "span", "number", line || "");
  const parts = [number, highlighted(file?.lines[line] ?? "")];
  if (kind !== "ran") return parts;
  if (file) {
    number.title = "List the paths through this line";
    number.onclick = () => showPathsThrough(`${baseName(file)}:${line}`);
  }
  if (step.branch) {
    const [label, share] = step.branch;
    const badge = element("span", share < 0.5 ? "branch rare" : "branch", `${label} · ${percent(share)}`);
    badge.title = `Over all paths, this branch goes this way ${percent(share)} of the time`;
    parts.push(badge);
  }
  return parts;
}

function laneOf(step) {
  return LANE_WIDTH * (2 + Math.min(step.depth, DEEPEST_LANE));
}

/** The rail bends out around lines that it skips, and changes lane with the depth of calls. */
function rail(rows) {
  const width = LANE_WIDTH * (DEEPEST_LANE + 3);
  const svg = shape("svg", { class: "rail", width, height: rows.length * ROW_HEIGHT });
  const stops = document.createDocumentFragment();
  let from = null;
  rows.forEach(({ kind, step, skips }, place) => {
    if (kind !== "ran") return;
    const [x, y] = [laneOf(step), (place + 0.5) * ROW_HEIGHT];
    const dim = step.context ? " context" : "";
    if (from) {
      const turns = step.arrival === "next-iteration" || step.arrival === "later";
      const jumps = skips && y - from.y > ROW_HEIGHT;
      const [bend, middle] = [x - 1.3 * LANE_WIDTH, (from.y + y) / 2];
      const curve = jumps
        ? `C${bend},${from.y + 8} ${bend},${y - 8}`
        : `C${from.x},${middle} ${x},${middle}`;
      const style = (turns ? "turn" : jumps ? "jump" : "") + dim;
      svg.append(shape("path", { class: style, d: `M${from.x},${from.y} ${curve} ${x},${y}` }));
    }
    const style = (step.branch ? "fork" : "stop") + dim;
    stops.append(shape("circle", { class: style, cx: x, cy: y, r: step.branch ? 5 : 4 }));
    from = { x, y };
  });
  svg.append(stops);
  return svg;
}

/** `ran` is false for a function that was never reached, which gets no rail. */
function drawPath(data, steps, ran, showPathsThrough) {
  const rows = layOut(data, steps);
  const drawing = document.createDocumentFragment();
  if (ran) drawing.append(rail(rows));
  for (const row of rows) {
    const made = element("div", `row ${row.kind}${row.step.context ? " context" : ""}`);
    const isLine = row.kind === "ran" || row.kind === "idle";
    if (isLine) made.append(...lineContents(data, row, showPathsThrough));
    else made.append(...(row.kind === "gap" ? [`⋯ ${row.text}`] : frameContents(data, row)));
    made.style.height = `${ROW_HEIGHT}px`;
    made.style.paddingLeft = `${laneOf(row.step) + (isLine ? 8 : 22)}px`;
    drawing.append(made);
  }
  return drawing;
}

