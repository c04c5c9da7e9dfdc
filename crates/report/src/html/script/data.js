// The profile, as `Data` in mod.rs wrote it.

import { byId } from "./dom.js";

export const data = JSON.parse(byId("data").textContent);

export const shareOfAll = (instructions) => instructions / Math.max(data.instructions, 1);
export const baseName = (file) => file.name.slice(file.name.lastIndexOf("/") + 1);

/** A path stands for all its `copies`, and has the rank of the hottest. */
function unpack([name, landmark, runs, ...counts]) {
  const copies = counts.map(([rank, least, most, size]) => ({ rank, least, most, size }));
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
