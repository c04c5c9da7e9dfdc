// The list of paths. Only the entries in sight, and the chosen one, are ever made.

import { baseName, changesOn, data, MEASURE, shareOf } from "./data.js";
import { byId, element } from "./dom.js";
import { brief, counted, grouped, percent, range } from "./figures.js";

const ENTRY_HEIGHT = 50;

function describeList({ list, shown }) {
  if (list.sort === "unreached") return counted(shown.length, "function");
  const total = (of) => shown.reduce((sum, path) => sum + of(path), 0);
  const copies = total((path) => path.copies.length);
  const paths = counted(copies, "path");
  if (list.sort === "bounded") {
    const [real, definite, potential] = list.flow.map(grouped);
    return `${paths}. Flow: ${real} real, ${definite} definite, ${potential} potential`;
  }
  if (!list.plotted) return `${paths}, which overlap`;
  const share = shareOf({ work: total((path) => path.work), time: total((path) => path.time) });
  return `${paths}, ${percent(Math.min(share, 1))} of ${MEASURE}`;
}

function landmarkOf(path) {
  const step = data.steps[path.landmark];
  const file = data.files[step.file];
  return file ? file.lines[step.line]?.trim() || `${baseName(file)}:${step.line}` : "";
}

function entry({ shown, place: chosen }, place) {
  const path = shown[place];
  const bound = path.least === path.most ? "" : "≤ ";
  const copies = path.copies.length > 1 ? ` in ${path.copies.length} copies` : "";
  const bar = element("span", "bar");
  bar.style.width = `${Math.min(shareOf(path) / shareOf(shown[0]), 1) * 100 || 0}%`;
  const badge = changesOn(path).length ? [element("span", "changed", "changed ")] : [];
  const made = element(
    "div",
    "entry",
    element("span", "rank", path.rank),
    element("span", "name", ...badge, path.name),
    element("span", "figure", path.most ? bound + percent(shareOf(path)) : ""),
    element("span", "landmark", landmarkOf(path)),
    element("span", "count", path.most ? range(path.least, path.most, "run", brief) + copies : ""),
    bar,
  );
  made.id = `entry-${place}`;
  made.dataset.place = place;
  made.title = `${path.name}\n${landmarkOf(path)}`;
  made.style.top = `${place * ENTRY_HEIGHT}px`;
  made.style.height = `${ENTRY_HEIGHT}px`;
  made.role = "option";
  made.ariaSelected = place === chosen;
  made.ariaPosInSet = place + 1;
  made.ariaSetSize = shown.length;
  return made;
}

export function drawEntries(view) {
  const list = byId("list");
  const first = Math.floor(list.scrollTop / ENTRY_HEIGHT);
  const end = Math.min(first + Math.ceil(innerHeight / ENTRY_HEIGHT) + 1, view.shown.length);
  const places = new Set(Array.from({ length: end - first }, (_, offset) => first + offset));
  // Entries come and go, so the list holds the focus and points to the one that shows it.
  if (view.place in view.shown) {
    places.add(view.place);
    list.setAttribute("aria-activedescendant", `entry-${view.place}`);
  } else {
    list.removeAttribute("aria-activedescendant");
  }
  const inOrder = [...places].sort((one, other) => one - other);
  byId("rows").replaceChildren(...inOrder.map((place) => entry(view, place)));
}

export function drawList(view) {
  const about = [describeList(view), view.caveat].filter(Boolean).join(". ");
  // A screen reader speaks the status whenever it is set.
  if (byId("about").textContent !== about) byId("about").textContent = about;
  byId("rows").style.height = `${view.shown.length * ENTRY_HEIGHT}px`;
  const [list, top] = [byId("list"), Math.max(view.place, 0) * ENTRY_HEIGHT];
  list.scrollTop = Math.min(Math.max(list.scrollTop, top + ENTRY_HEIGHT - list.clientHeight), top);
  drawEntries(view);
}
