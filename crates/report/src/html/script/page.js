// What is chosen, and how the controls, the keys and the address change it.

import { readAddress, writeAddress } from "./address.js";
import { lists } from "./data.js";
import { byId } from "./dom.js";
import { describePath, drawPath } from "./drawing.js";
import { filterPaths } from "./filter.js";
import { describeFunctions, functionTable } from "./functions.js";
import { drawEntries, drawList } from "./list.js";
import { drawPlot, markOnPlot } from "./plot.js";
import { drawSummary } from "./summary.js";

const NOWHERE = -1;
const EMPTY_LIST = { plotted: true, paths: [] };
const MOVES = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10 };
const MOVES_TO_ENDS = { End: Infinity, Home: -Infinity };

/** `shown` are the paths of `list` that pass the filter, and `place` is the chosen one's. */
const view = { list: EMPTY_LIST, shown: [], caveat: "", place: NOWHERE };
let fitRail = null;

function readControls() {
  view.list = lists[byId("lists").value] ?? EMPTY_LIST;
  Object.assign(view, { caveat: "" }, filterPaths(view.list.paths, byId("filter").value.trim()));
}

/** Draws all but the contents of the pane. */
function drawAround(place, title, facts) {
  view.place = place;
  const path = view.shown[place];
  drawList(view);
  markOnPlot(view.list.plotted && path?.rank);
  byId("title").textContent = title;
  byId("facts").textContent = facts;
  byId("inlined").parentElement.hidden = !path;
  byId("drawing").replaceChildren();
  byId("drawing").scrollTop = 0;
  fitRail = null;
}

function showFunctions() {
  drawAround(NOWHERE, "Functions", describeFunctions());
  byId("drawing").append(functionTable(showPathsThroughFunction));
}

/** Shows the path at `wanted`, or at the end of the list that is nearest to it. */
function showPath(wanted) {
  if (!view.shown.length) return drawAround(NOWHERE, "No paths", "");
  const place = Math.max(Math.min(wanted, view.shown.length - 1), 0);
  const [path, showsInlined] = [view.shown[place], byId("inlined").checked];
  drawAround(place, path.name, describePath(path, showsInlined));
  fitRail = drawPath(byId("drawing"), path, showsInlined, showPathsThrough);
}

function remember(gesture) {
  const address = {
    list: byId("lists").value || 0,
    path: view.shown[view.place]?.rank,
    filter: byId("filter").value,
    showsInlined: byId("inlined").checked,
  };
  writeAddress(address, gesture);
}

function choose(place, gesture) {
  showPath(place);
  remember(gesture);
}

/** Keeps the chosen path if it is still listed. */
function relist(gesture) {
  const chosen = view.shown[view.place];
  readControls();
  choose(view.shown.indexOf(chosen), gesture);
}

function showPathsThrough(query) {
  byId("filter").value = query;
  relist();
  // The button that asked for this is gone.
  byId("list").focus();
}

function showPathsThroughFunction(name) {
  byId("lists").value = 0;
  showPathsThrough(name);
}

function chooseOnPlot(rank) {
  byId("lists").value = 0;
  readControls();
  const place = view.shown.findIndex((path) => path.rank >= rank);
  choose(place === NOWHERE ? Infinity : place);
}

function returnToFunctions() {
  byId("filter").value = "";
  readControls();
  showFunctions();
  remember();
}

/** Why the path that a link names cannot be shown, if it cannot. */
function problemWith({ list, path }, isWanted) {
  if (list !== null && list !== "0" && !Object.keys(lists).includes(list)) {
    return `This report has no list ${list}. The link may be for another report.`;
  }
  if (path === null || view.shown.some(isWanted)) return null;
  if (view.list.paths.some(isWanted)) return `The filter leaves out path ${path}.`;
  return `This list has no path ${path}. The link may be for another report.`;
}

function followAddress() {
  const address = readAddress();
  byId("lists").value = Object.keys(lists).includes(address.list) ? address.list : 0;
  byId("filter").value = address.filter;
  byId("inlined").checked = address.showsInlined;
  readControls();
  const isWanted = ({ copies }) => copies.some(({ rank }) => rank === Number(address.path));
  const problem = problemWith(address, isWanted);
  if (problem) drawAround(NOWHERE, "Path not found", problem);
  else if (address.path === null && (view.shown.length || !address.filter)) showFunctions();
  else showPath(view.shown.findIndex(isWanted));
}

/** How far a key moves the selection, unless the control that has the focus needs that key. */
function moveFor({ key, target }) {
  if (target.closest("select, #drawing")) return undefined;
  return MOVES[key] ?? (target === byId("filter") ? undefined : MOVES_TO_ENDS[key]);
}

function onKeyDown(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const move = moveFor(event);
  if (move) {
    showPath(view.place + move);
    byId("list").focus();
    // Browsers refuse to change the address as often as a held key repeats.
    if (!event.repeat) remember("keys");
  } else if (event.key === "/" && event.target !== byId("filter")) {
    byId("filter").select();
  } else {
    return;
  }
  event.preventDefault();
}

function onKeyUp(event) {
  if (moveFor(event) && view.place !== NOWHERE) remember("keys");
}

function onListClick({ target }) {
  const clicked = target.closest(".entry");
  if (clicked) choose(Number(clicked.dataset.place));
}

function start() {
  drawSummary();
  drawPlot(chooseOnPlot);
  followAddress();
  byId("functions").onclick = returnToFunctions;
  byId("lists").onchange = () => relist();
  byId("filter").oninput = () => relist("typing");
  byId("inlined").onchange = () => choose(view.place);
  byId("list").onclick = onListClick;
  byId("list").onscroll = () => drawEntries(view);
  addEventListener("resize", () => {
    drawEntries(view);
    fitRail?.();
  });
  addEventListener("hashchange", followAddress);
  addEventListener("keydown", onKeyDown);
  addEventListener("keyup", onKeyUp);
}

start();
