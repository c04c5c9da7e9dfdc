// The profile, as `Data` in mod.rs wrote it.

import { byId } from "./dom.js";

export const data = JSON.parse(byId("data").textContent);

export const shareOfAll = (instructions) => instructions / Math.max(data.instructions, 1);
/** Times come rounded, and their sum must still be all. */
export function shareOfTime(time) {
  const share = time / data.time;
  return Math.abs(share - 1) < 1e-6 ? 1 : share;
}

/** What the report ranks by, and a path's share of that. */
export const MEASURE = data.time ? "time" : "instructions";
export const shareOf = ({ time, work }) => (data.time ? shareOfTime(time) : shareOfAll(work));

export const baseName = (file) => file.name.slice(file.name.lastIndexOf("/") + 1);

/** A path stands for all its `copies`, and has the rank of the hottest. */
function unpack([name, landmark, runs, ...counts]) {
  const copies = counts.map(([rank, least, most, size, [time, calls] = [0, []]]) => {
    return { rank, least, most, size, time, calls };
  });
  const total = (of) => copies.reduce((sum, copy) => sum + of(copy), 0);
  return {
    name: data.names[name],
    landmark,
    runs,
    copies,
    rank: copies[0].rank,
    least: total((copy) => copy.least),
    most: total((copy) => copy.most),
    work: total((copy) => copy.most * copy.size),
    time: total((copy) => copy.most * copy.time),
  };
}

export const lists = data.lists.map((list) => ({ ...list, paths: list.paths.map(unpack) }));

export function stepsOf({ runs }) {
  const steps = [];
  for (let at = 0; at < runs.length; at += 2) {
    for (let offset = 0; offset < runs[at + 1]; offset++) steps.push(data.steps[runs[at] + offset]);
  }
  return steps;
}

/** What `optimize` did on a path, in brief. */
export function changesOn(path) {
  const changes = stepsOf(path).flatMap((step) => step.changes ?? []);
  return [...new Set(changes.map(([action]) => action))];
}
