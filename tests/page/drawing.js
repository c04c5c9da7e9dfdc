import assert from "node:assert/strict";
import { test } from "node:test";
import { open, showList, showsPath, texts } from "./harness.js";
import { lexer, lexerLine, lexerWithContext, MARKUP, steadyLoop } from "./programs.js";

async function lineNumbers(page, kind) {
  return (await texts(page, `.row.${kind} .number`)).map(Number);
}

test("a path is drawn with a stop on each line, and its source stays text", async () => {
  const page = await open(steadyLoop(), "#list=0&path=1");
  const ran = await texts(page, ".row.ran");
  assert.ok(ran.join().includes(`often(i); // ${MARKUP}`), ran);
  assert.ok(!ran.join().includes("seldom"), ran);
  assert.equal(await page.locator(".rail circle").count(), ran.length);
  assert.equal(await page.locator("img").count(), 0);
  assert.equal(await page.title(), "steady: ball-larus paths");
});

test("a path through calls names each function that it comes to", async () => {
  const address = `#list=0&filter=Lexer.c:${lexerLine("entry->uses++")}`;
  const page = await open(lexerWithContext(), address);
  await page.locator(".entry").first().click();
  const frames = await texts(page, ".row.frame b");
  for (const name of ["main", "scanText", "count_word"]) assert.ok(frames.includes(name), frames);
});

test("a path that returns to inlined code says which copy of it", async () => {
  const page = await open(lexer());
  await showList(page, "Bounds: out of a call");
  await page.fill("#filter", "take_token");
  const host = `(inlined in scanText, line ${lexerLine("text = take_token(text)")})`;
  assert.deepEqual(await texts(page, ".row.frame:has-text('returns to') > *"), [
    "returns to",
    "take_token",
    "Lexer.c",
    host,
  ]);
});

test("with inlined code hidden, no line of a path that returns is greyed", async () => {
  const { paths } = lexer().json.bounds.find(({ role }) => role === "return");
  const page = await open(lexer(), "#list=0&path=1");
  await page.uncheck("#inlined");
  await showList(page, "Bounds: out of a call");
  await page.focus("#list");
  let returnsToInlinedCode = 0;
  for (const [place, { steps }] of paths.entries()) {
    await showsPath(page, place + 1);
    const [marked, greyed] = [await lineNumbers(page, "ran"), await lineNumbers(page, "idle")];
    for (const { line, inlined } of steps) {
      assert.ok(!greyed.includes(line), `path ${place + 1} greys line ${line}`);
      assert.equal(marked.includes(line), !inlined, `path ${place + 1}, line ${line}`);
    }
    if (steps.some((step) => step.arrival === "return" && step.inlined)) {
      assert.ok(marked.includes(lexerLine("text = take_token(text)")), `path ${place + 1}`);
      returnsToInlinedCode++;
    }
    await page.keyboard.press("ArrowDown");
  }
  assert.ok(returnsToInlinedCode > 0);
});

/** Runs in the page: the rows of which some text is out of sight. */
function rowsCutOff() {
  const drawing = document.getElementById("drawing");
  const right = drawing.getBoundingClientRect().left + drawing.clientWidth;
  const isCut = (row) => {
    const contents = new Range();
    contents.selectNodeContents(row);
    const box = contents.getBoundingClientRect();
    return box.right > right || box.bottom > row.getBoundingClientRect().bottom + 1;
  };
  return [...drawing.querySelectorAll(".row")].filter(isCut).map((row) => row.textContent);
}

/** Runs in the page: whether each stop of the rail is level with its line's number. */
function railIsLevel() {
  const middles = (selector) =>
    [...document.querySelectorAll(selector)]
      .map((found) => found.getBoundingClientRect())
      .map((box) => box.top + box.height / 2);
  const stops = middles(".rail circle");
  return middles(".row.ran .number").every((middle, place) => Math.abs(middle - stops[place]) < 3);
}

test("long lines wrap in a window of 900 to 1,280 pixels, and the rail follows", async () => {
  const page = await open(steadyLoop(), "#list=0&path=1");
  assert.match(await page.textContent("#drawing"), /(a_long_word_){12}/);
  for (const width of [1280, 1024, 901, 900]) {
    await page.setViewportSize({ width, height: 800 });
    assert.deepEqual(await page.evaluate(rowsCutOff), [], `at ${width} pixels`);
    await page.waitForFunction(railIsLevel);
  }
});
