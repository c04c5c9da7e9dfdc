// Decides which rows show a path: its lines in the order that they ran, and some that did not run.

import { data } from "./data.js";

/** Lines of source that the page holds on each side of a step. */
const MARGIN = 4;

const lineKey = (file, line) => `${file}:${line}`;

/** For each step, the lines that ran in its iteration, hidden or not. */
function linesRunWith(steps) {
  let lines = new Set();
  return steps.map((step) => {
    if (step.arrival === "next-iteration") lines = new Set();
    for (const ran of [step, step.host ?? step]) lines.add(lineKey(ran.file, ran.line));
    return lines;
  });
}

/** What stands for `step` while inlined code is hidden, if anything does. */
const withoutInlining = (step) => (step.inlined ? step.host : step);

/** A row has a `kind`, and the `step` whose function it belongs to. */
export function layOut(steps, showsInlined) {
  const [rows, linesRun] = [[], linesRunWith(steps)];
  let before = null;
  let alsoRan;
  // Lines run out of order, so one that the path passes over here may have run elsewhere on it.
  const addIdle = (step, from, to) => {
    for (let line = from; line <= to; line++) {
      const isKnown = data.files[step.file]?.lines[line] !== undefined;
      if (isKnown && !alsoRan.has(lineKey(step.file, line)))
        rows.push({ kind: "idle", step, line });
    }
  };
  for (const [place, step] of (showsInlined ? steps : steps.map(withoutInlining)).entries()) {
    if (!step) continue;
    alsoRan = linesRun[place];
    const sameFrame = before && ["name", "file", "depth"].every((key) => before[key] === step[key]);
    const skipped = sameFrame ? step.line - before.line - 1 : 0;
    if (!sameFrame || step.arrival) {
      rows.push({ kind: "frame", step, outwards: before?.depth > step.depth });
      if (!before) addIdle(step, step.line - 2, step.line - 1);
    } else if (skipped > MARGIN + 1) {
      addIdle(step, before.line + 1, before.line + 1);
      rows.push({ kind: "gap", step, text: `${skipped - 2} lines` });
      addIdle(step, step.line - 1, step.line - 1);
    } else {
      addIdle(step, before.line + 1, step.line - 1);
    }
    rows.push({ kind: "ran", step, line: step.line, skips: skipped > 0 && !step.arrival });
    before = step;
  }
  if (before) addIdle(before, before.line + 1, before.line + MARGIN);
  // A host can lie further out than any step of the path.
  const outermost = rows.reduce((least, { step }) => Math.min(least, step.depth), 0);
  return rows.map((row) => ({ ...row, depth: row.step.depth - outermost }));
}
