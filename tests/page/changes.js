import assert from "node:assert/strict";
import { test } from "node:test";
import { open, showList, texts } from "./harness.js";
import { halfKnown } from "./programs.js";

test("a changed path is listed, and says at its line what was done", async () => {
  const page = await open(halfKnown());
  assert.match(await page.textContent("#basis"), /made for fast are on 1 path/);
  await showList(page, "Changed paths");
  assert.deepEqual(await texts(page, ".entry .name"), ["changed step"]);
  assert.match(await page.textContent("#facts"), /Changed: branch decided/);
  const [row] = await texts(page, ".row:has(.change)");
  assert.match(row, /if \(level > 3\).*branch decided in a copy \(tail-duplication\)/);
});

test("a path that only shares the line is not marked", async () => {
  const page = await open(halfKnown(), "#list=0&path=1&filter=step");
  const marked = await texts(page, ".entry .name");
  assert.deepEqual(marked, ["changed step", "step", "step"]);
  await page.locator(".entry").last().click();
  assert.match((await texts(page, ".row.ran")).join(), /if \(level > 3\)/);
  assert.equal(await page.locator(".change").count(), 0);
});
