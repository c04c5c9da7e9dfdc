import assert from "node:assert/strict";
import { test } from "node:test";
import { open, showList, shows, texts } from "./harness.js";
import { copiedCalls, fiveThousandPaths, lexer, steadyLoop } from "./programs.js";

test("only the entries in sight of a long list are made", async () => {
  const page = await open(fiveThousandPaths(), "#list=0&path=1");
  await page.locator("#list").evaluate((list) => list.scrollTo(0, list.scrollHeight));
  await shows(page, ".entry .rank", "5000");
  assert.ok((await page.locator("*").count()) < 2000);
});

test("a function that was never reached is drawn without a rail", async () => {
  const page = await open(lexer());
  await showList(page, "Functions never reached");
  assert.equal(await page.textContent("#title"), "forget_words");
  assert.match(await page.textContent("#drawing"), /void forget_words/);
  assert.equal(await page.locator(".rail").count(), 0);
});

test("a click on the plot chooses the path of that rank", async () => {
  const page = await open(fiveThousandPaths());
  const { width, height } = await page.locator("#plot").boundingBox();
  await page.click("#plot", { position: { x: width - 1, y: height / 2 } });
  assert.match(await page.textContent("#facts"), /^Path 5,000 /);
});

test("no two entries draw the same", async () => {
  const page = await open(copiedCalls(), "", { height: 2400 });
  for (const label of ["Paths into calls", "Paths out of calls", "Bounds: into a call"]) {
    await showList(page, label);
    await page.locator(".entry").first().click();
    const drawings = [];
    for (let left = await page.locator(".entry").count(); left > 0; left--) {
      drawings.push((await page.textContent("#drawing")).replace(/ · [<>\d.]+%/g, ""));
      await page.keyboard.press("ArrowDown");
    }
    assert.ok(drawings.length > 1, label);
    assert.equal(new Set(drawings).size, drawings.length, label);
  }
});

test("copies of the same lines have one count, which a link to either shows", async () => {
  const calls = copiedCalls().json.paths.filter(({ role }) => role === "call");
  const ranks = [700, 300].map((runs) => calls.findIndex(({ count }) => count === runs) + 1);
  for (const rank of ranks) {
    const page = await open(copiedCalls(), `#list=2&path=${rank}`);
    const facts = await page.textContent("#facts");
    assert.match(facts, / 1,000 runs /);
    assert.match(facts, new RegExp(`paths ${ranks[0]} and ${ranks[1]}`));
    assert.match(await page.textContent(".entry[aria-selected=true]"), /2 copies/);
  }
});

test("bounds that differ are shown as figures that differ", async () => {
  const loops = steadyLoop().json.bounds.find(({ role }) => role === "loop");
  const flows = [loops.real_flow, loops.definite_flow, loops.potential_flow];
  assert.equal(new Set(flows).size, 3);
  const page = await open(steadyLoop());
  await showList(page, "Bounds: two iterations");
  const about = await page.textContent("#about");
  for (const flow of flows) assert.ok(about.includes(flow.toLocaleString("en")), about);

  const [hottest] = await texts(page, ".entry .count");
  const [, least, most] = hottest.match(/^(\S+) to (\S+) runs$/);
  assert.notEqual(least, most);
});
