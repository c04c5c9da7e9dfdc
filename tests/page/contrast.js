import assert from "node:assert/strict";
import { test } from "node:test";
import { open } from "./harness.js";
import { halfKnown, lexerWithContext, steadyLoop } from "./programs.js";

/** WCAG's level AA, for text of ordinary size. */
const LEAST_RATIO = 4.5;

/** Runs in the page: each text in sight, with its colour and the backgrounds from the lowest up. */
function paintedTexts() {
  const opacity = (it) => (it ? getComputedStyle(it).opacity * opacity(it.parentElement) : 1);
  const paint = (element, colour) => {
    const [red, green, blue, alpha = 1] = colour.match(/[\d.]+/g).map(Number);
    return { channels: [red, green, blue], alpha: alpha * opacity(element) };
  };
  const painted = (text, element, colour, box) => ({
    text,
    ink: paint(element, colour),
    backgrounds: document
      .elementsFromPoint(box.left + 1, box.top + box.height / 2)
      .map((below) => paint(below, getComputedStyle(below).backgroundColor))
      .reverse(),
  });
  const filter = document.getElementById("filter");
  const hint = getComputedStyle(filter, "::placeholder").color;
  const found = [painted(filter.placeholder, filter, hint, filter.getBoundingClientRect())];
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const { data: text, parentElement: parent } = walker.currentNode;
    const range = new Range();
    range.selectNode(walker.currentNode);
    const [box] = range.getClientRects();
    if (!text.trim() || !box || box.bottom > innerHeight) continue;
    const { color, fill } = getComputedStyle(parent);
    found.push(painted(text, parent, parent instanceof SVGElement ? fill : color, box));
  }
  return found;
}

function paintOver(below, { channels, alpha }) {
  return channels.map((channel, at) => channel * alpha + below[at] * (1 - alpha));
}

function luminance(channels) {
  const [red, green, blue] = channels
    .map((channel) => channel / 255)
    .map((share) => (share <= 0.04045 ? share / 12.92 : ((share + 0.055) / 1.055) ** 2.4));
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}

function contrast({ ink, backgrounds }) {
  const paper = backgrounds.reduce(paintOver, [255, 255, 255]);
  const both = [paper, paintOver(paper, ink)].map((colour) => luminance(colour) + 0.05);
  return Math.max(...both) / Math.min(...both);
}

for (const colorScheme of ["light", "dark"]) {
  test(`all text has the contrast of WCAG AA in the ${colorScheme} scheme`, async () => {
    const options = { colorScheme, height: 2400 };
    for (const [program, address, subject] of [
      [lexerWithContext, "#list=0&path=1", ".row.idle"],
      [lexerWithContext, "#list=0&path=2", ".row.context"],
      [steadyLoop, "#list=1&path=2", ".branch.rare"],
      [steadyLoop, "", "tbody tr"],
      [halfKnown, "#list=0&path=1", ".row .change"],
    ]) {
      const page = await open(program(), address, options);
      assert.ok(await page.locator(subject).first().isVisible(), subject);
      const faint = (await page.evaluate(paintedTexts))
        .filter((painted) => contrast(painted) < LEAST_RATIO)
        .map((painted) => `${contrast(painted).toFixed(2)}: ${painted.text}`);
      assert.deepEqual(faint, []);
    }
  });
}
