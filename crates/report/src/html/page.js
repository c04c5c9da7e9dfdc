// The list of paths, its filter and the coverage plot. Only the entries in sight are ever made.

const ENTRY_HEIGHT = 50;
const PLOT = { left: 34, right: 388, top: 10, bottom: 128 };

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const grouped = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;
const brief = new Intl.NumberFormat("en", { notation: "compact" }).format;

/** `shown` are the paths of `list` that pass the filter, and `place` is the chosen one's. */
const view = { list: { paths: [] }, shown: [], place: 0 };

function unpack([rank, name, least, most, instructions, landmark, runs]) {
  const share = (most * instructions) / Math.max(data.instructions, 1);
  return { rank, name: data.names[name], least, most, instructions, landmark, runs, share };
}

function stepsOf({ runs }) {
  const steps = [];
  for (let at = 0; at < runs.length; at += 2) {
    for (let offset = 0; offset < runs[at + 1]; offset++) steps.push(data.steps[runs[at] + offset]);
  }
  return steps;
}

/** A test of whether a path has a step that matches `query`, in time proportional to its runs. */
function passesThrough(query) {
  const [, fileName, line] = query.match(/^(.*):(\d+)$/) ?? [];
  const named = data.names.map((name) => name.toLowerCase().includes(query.toLowerCase()));
  const matches = (step) => {
    const path = `/${data.files[step.file]?.name}`;
    if (line) return step.line === Number(line) && (!fileName || path.endsWith(`/${fileName}`));
    return named[step.name] || path.endsWith(`/${query}`);
  };
  const matchesBefore = new Uint32Array(data.steps.length + 1);
  data.steps.forEach((step, at) => (matchesBefore[at + 1] = matchesBefore[at] + matches(step)));
  return ({ runs }) =>
    runs.some((first, at) => at % 2 === 0 && matchesBefore[first + runs[at + 1]] > matchesBefore[first]);
}

function applyFilter() {
  const query = byId("filter").value.trim();
  const chosen = view.shown[view.place];
  view.shown = query ? view.list.paths.filter(passesThrough(query)) : view.list.paths;
  byId("rows").style.height = `${view.shown.length * ENTRY_HEIGHT}px`;
  byId("about").textContent = describeList();
  choose(Math.max(view.shown.indexOf(chosen), 0));
}

function describeList() {
  const { list, shown } = view;
  if (list.sort === "unreached") return counted(shown.length, "function");
  const paths = counted(shown.length, "path");
  if (list.sort === "bounded") {
    const [real, definite, potential] = list.flow.map(brief);
    return `${paths}. Flow: ${real} real, ${definite} definite, ${potential} potential`;
  }
  if (!list.plotted) return `${paths}, which overlap`;
  const work = shown.reduce((sum, path) => sum + path.most * path.instructions, 0);
  return `${paths}, ${percent(Math.min(work / Math.max(data.instructions, 1), 1))} of instructions`;
}

function runsOf({ least, most }, format) {
  return `${least === most ? "" : `${format(least)} to `}${format(most)} run${most === 1 ? "" : "s"}`;
}

function entry(path, place) {
  const step = data.steps[path.landmark];
  const file = data.files[step.file];
  const landmark = file && (file.lines[step.line]?.trim() || `${baseName(file)}:${step.line}`);
  const bound = path.least === path.most ? "" : "≤ ";
  const made = element(
    "div",
    "entry",
    element("span", "rank", path.rank),
    element("span", "name", path.name),
    element("span", "figure", path.most ? bound + percent(path.share) : ""),
    element("span", "landmark", landmark ?? ""),
    element("span", "count", path.most ? runsOf(path, brief) : ""),
    element("span", "bar"),
  );
  made.lastChild.style.width = `${Math.min(path.share / view.shown[0].share, 1) * 100 || 0}%`;
  made.style.top = `${place * ENTRY_HEIGHT}px`;
  made.style.height = `${ENTRY_HEIGHT}px`;
  made.role = "option";
  made.ariaSelected = place === view.place;
  made.onclick = () => choose(place);
  return made;
}

function drawList() {
  const first = Math.floor(byId("list").scrollTop / ENTRY_HEIGHT);
  const inSight = view.shown.slice(first, first + Math.ceil(innerHeight / ENTRY_HEIGHT) + 1);
  byId("rows").replaceChildren(...inSight.map((path, offset) => entry(path, first + offset)));
}

function choose(place) {
  view.place = Math.max(Math.min(place, view.shown.length - 1), 0);
  const [list, top] = [byId("list"), view.place * ENTRY_HEIGHT];
  list.scrollTop = Math.min(Math.max(list.scrollTop, top + ENTRY_HEIGHT - list.clientHeight), top);
  drawList();
  drawChosen();
  markOnPlot();
}

function drawChosen() {
  const path = view.shown[view.place];
  byId("title").textContent = path?.name ?? "No paths";
  byId("facts").textContent = path ? describePath(path) : "";
  if (!path) return byId("drawing").replaceChildren();
  const steps = stepsOf(path).filter((step) => byId("inlined").checked || !step.inlined || step.arrival);
  byId("drawing").replaceChildren(drawPath(data, steps, path.most > 0, showPathsThrough));
  byId("drawing").scrollTop = 0;
  const address = { list: byId("lists").value, path: path.rank, filter: byId("filter").value };
  history.replaceState(null, "", `#${new URLSearchParams(address)}`);
}

function describePath(path) {
  if (!path.most) return "No counted path came to this function.";
  const share = `${path.least === path.most ? "" : "up to "}${percent(path.share)}`;
  const size = counted(path.instructions, "instruction");
  return `Path ${grouped(path.rank)} · ${runsOf(path, grouped)} of ${size} · ${share} of all instructions`;
}

function showPathsThrough(query) {
  byId("filter").value = query;
  applyFilter();
}

function showList(index) {
  byId("lists").value = index;
  view.list = data.lists[index] ?? view.list;
  applyFilter();
}

function chooseRank(rank) {
  const place = view.shown.findIndex((path) => path.rank >= rank);
  choose(place < 0 ? view.shown.length - 1 : place);
}

const plotScale = (PLOT.right - PLOT.left) / Math.log(Math.max(data.pathCount, 2));
const plotX = (paths) => PLOT.left + Math.log(paths) * plotScale;
const plotY = (share) => PLOT.bottom - share * (PLOT.bottom - PLOT.top);

function drawPlot() {
  const plot = byId("plot");
  for (const share of [0, 0.5, 1]) {
    const y = plotY(share);
    plot.append(shape("path", { class: "grid", d: `M${PLOT.left},${y} H${PLOT.right}` }));
    plot.append(shape("text", { x: PLOT.left - 5, y: y + 3, "text-anchor": "end" }, `${share * 100}%`));
  }
  for (let paths = 1; paths <= data.pathCount; paths *= 10) {
    const x = plotX(paths);
    plot.append(shape("path", { class: "grid", d: `M${x},${PLOT.top} V${PLOT.bottom}` }));
    const label = paths === 1 ? "1 path" : brief(paths);
    plot.append(shape("text", { x, y: PLOT.bottom + 14, "text-anchor": "middle" }, label));
  }
  if (!data.plot.length) return;
  const curve = `M${data.plot.map(([paths, share]) => `${plotX(paths)},${plotY(share)}`).join(" ")}`;
  plot.append(shape("path", { class: "area", d: `${curve} V${PLOT.bottom} H${PLOT.left}` }));
  plot.append(shape("path", { class: "curve", d: curve }));
  plot.append(shape("circle", { id: "marker", class: "marker", r: 0 }));
  plot.onclick = (event) => {
    const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(plot.getScreenCTM().inverse());
    showList(0);
    chooseRank(Math.round(Math.exp((x - PLOT.left) / plotScale)));
  };
}

function markOnPlot() {
  const rank = view.list.plotted && view.shown[view.place]?.rank;
  byId("marker")?.setAttribute("r", rank ? 4.5 : 0);
  if (!rank) return;
  const [, share] = data.plot.find(([paths]) => paths >= rank);
  byId("marker").setAttribute("cx", plotX(rank));
  byId("marker").setAttribute("cy", plotY(share));
}

function drawSummary() {
  document.title = `${data.program}: ${data.kind} paths`;
  byId("program").textContent = data.program;
  byId("kind").textContent = data.kind;
  byId("totals").textContent =
    `${counted(data.pathCount, "path")} executed ${counted(data.instructions, "instruction")}`;
  byId("notes").append(...data.notes.map((note) => element("li", "", note)));
  for (const { percent, paths } of data.milestones) {
    byId("milestones").append(element("span", "", `${percent}% by `, element("b", "", counted(paths, "path"))));
  }
  data.lists.forEach(({ sort, title }, index) => {
    const label = sort === "bounded" ? `Bounds: ${title.toLowerCase()}` : title;
    byId("lists").append(new Option(label[0].toUpperCase() + label.slice(1), index));
  });
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const move = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10 }[event.key];
  if (move && !event.target.closest("select, #drawing")) choose(view.place + move);
  else if (event.key === "/" && event.target !== byId("filter")) byId("filter").select();
  else return;
  event.preventDefault();
}

function start() {
  const address = new URLSearchParams(location.hash.slice(1));
  for (const list of data.lists) list.paths = list.paths.map(unpack);
  drawSummary();
  drawPlot();
  byId("filter").value = address.get("filter") ?? "";
  showList(address.get("list") in data.lists ? address.get("list") : 0);
  if (address.has("path")) chooseRank(Number(address.get("path")));
  byId("lists").onchange = (event) => showList(event.target.value);
  byId("filter").oninput = applyFilter;
  byId("inlined").onchange = drawChosen;
  byId("list").onscroll = drawList;
  addEventListener("resize", drawList);
  addEventListener("keydown", onKey);
}

start();
