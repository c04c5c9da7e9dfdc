// Finds the paths through a function, a file or a line, also while its name is half typed.

import { baseName, data } from "./data.js";

/** The ids of the files called `wanted`, or failing that, of those with it in their names. */
function filesMatching(wanted) {
  const idsWhere = (test) => Object.keys(data.files).filter((id) => test(data.files[id]));
  const whole = idsWhere((file) => `/${file.name}`.toLowerCase().endsWith(`/${wanted}`));
  // Folders count only when one is typed, since all files may be in the same.
  const searched = (file) => (wanted.includes("/") ? file.name : baseName(file)).toLowerCase();
  const ids = whole.length ? whole : idsWhere((file) => searched(file).includes(wanted));
  return new Set(ids.map(Number));
}

function matchName(query) {
  const names = data.names.map((name) => name.toLowerCase());
  if (names.includes(query)) return { matches: (step) => names[step.name] === query };
  const [named, files] = [names.map((name) => name.includes(query)), filesMatching(query)];
  return { matches: (step) => named[step.name] || files.has(step.file) };
}

function matchLine(file, digits) {
  const files = filesMatching(file);
  const isAtLine = (step) => files.has(step.file) && step.line === Number(digits);
  if (digits && data.steps.some(isAtLine)) return { matches: isAtLine };
  return {
    matches: (step) => files.has(step.file) && String(step.line).startsWith(digits),
    caveat: digits && `None runs line ${digits}; these run lines that start with ${digits}`,
  };
}

function matchQuery(query) {
  const [, file, digits] = query.match(/^([^:]*):(\d*)$/) ?? [];
  // `geo:` may be on its way to `geo::area`.
  const isPlace = file !== undefined && (digits || filesMatching(file).size > 0);
  return isPlace ? matchLine(file, digits) : matchName(query);
}

/** The paths that are `shown`, and a `caveat` if they are not quite what `query` asks for. */
export function filterPaths(paths, query) {
  if (!query) return { shown: paths };
  const { matches, caveat } = matchQuery(query.toLowerCase());
  // With running totals, a path is tested in time proportional to its runs, not to its steps.
  const before = new Uint32Array(data.steps.length + 1);
  for (const [at, step] of data.steps.entries()) before[at + 1] = before[at] + matches(step);
  const passes = ({ runs }) =>
    runs.some((first, at) => at % 2 === 0 && before[first + runs[at + 1]] > before[first]);
  const shown = paths.filter(passes);
  return { shown, caveat: shown.length > 0 && caveat };
}
