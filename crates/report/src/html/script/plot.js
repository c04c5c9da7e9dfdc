// The plot of how much of the work the hottest paths cover.

import { data } from "./data.js";
import { byId, shape } from "./dom.js";
import { brief } from "./figures.js";

const PLOT = { left: 34, right: 388, top: 10, bottom: 128 };

const plotScale = (PLOT.right - PLOT.left) / Math.log(Math.max(data.pathCount, 2));
const plotX = (paths) => PLOT.left + Math.log(paths) * plotScale;
const plotY = (share) => PLOT.bottom - share * (PLOT.bottom - PLOT.top);

export function drawPlot(chooseRank) {
  const plot = byId("plot");
  for (const share of [0, 0.5, 1]) {
    const y = plotY(share);
    plot.append(shape("path", { class: "grid", d: `M${PLOT.left},${y} H${PLOT.right}` }));
    const label = `${share * 100}%`;
    plot.append(shape("text", { x: PLOT.left - 5, y: y + 3, "text-anchor": "end" }, label));
  }
  for (let paths = 1; paths <= data.pathCount; paths *= 10) {
    const x = plotX(paths);
    plot.append(shape("path", { class: "grid", d: `M${x},${PLOT.top} V${PLOT.bottom}` }));
    const label = paths === 1 ? "1 path" : brief(paths);
    plot.append(shape("text", { x, y: PLOT.bottom + 14, "text-anchor": "middle" }, label));
  }
  if (!data.plot.length) return;
  const points = data.plot.map(([paths, share]) => `${plotX(paths)},${plotY(share)}`);
  const curve = `M${points.join(" ")}`;
  plot.append(shape("path", { class: "area", d: `${curve} V${PLOT.bottom} H${PLOT.left}` }));
  plot.append(shape("path", { class: "curve", d: curve }));
  plot.append(shape("circle", { id: "marker", class: "marker", r: 0 }));
  plot.onclick = ({ clientX, clientY }) => {
    const { x } = new DOMPoint(clientX, clientY).matrixTransform(plot.getScreenCTM().inverse());
    chooseRank(Math.round(Math.exp((x - PLOT.left) / plotScale)));
  };
}

/** Without a `rank`, nothing is marked. */
export function markOnPlot(rank) {
  byId("marker")?.setAttribute("r", rank ? 4.5 : 0);
  if (!rank) return;
  const [, share] = data.plot.find(([paths]) => paths >= rank);
  byId("marker").setAttribute("cx", plotX(rank));
  byId("marker").setAttribute("cy", plotY(share));
}
