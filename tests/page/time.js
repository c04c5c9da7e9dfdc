import assert from "node:assert/strict";
import { test } from "node:test";
import { open, texts } from "./harness.js";
import { costlyCall, lexer } from "./programs.js";

test("with samples, functions and paths are ranked by time, which is shown", async () => {
  const page = await open(costlyCall());
  const { functions, paths } = costlyCall().json;
  const shown = (share) => `${(share * 100).toFixed(1)}%`;
  assert.match(await page.textContent("#basis"), /^Ranked by time/);
  assert.match(await page.textContent("#caption"), /^Time covered/);
  assert.deepEqual((await texts(page, "tbody th")).slice(0, 2), ["reset", "spin"]);
  assert.deepEqual((await texts(page, "thead .amount")).slice(0, 2), ["Time", "In libraries"]);
  assert.equal((await texts(page, "tbody .amount"))[0], shown(functions[0].time_share));
  assert.match(await page.textContent("#about"), / 100% of time$/);

  await page.locator(".entry").first().click();
  const [own, library] = [paths[0], paths[0].libraries[0]].map((it) => shown(it.time_share));
  assert.equal((await texts(page, ".entry .figure"))[0], own);
  assert.ok((await page.textContent("#facts")).includes(`${own} of the time (memset ${library})`));
  assert.match((await texts(page, ".row.ran")).join(), /memset/);
});

test("without samples, the page says that it ranks by instructions", async () => {
  const page = await open(lexer(), "#list=0&path=1");
  assert.match(await page.textContent("#basis"), /^Ranked by IR instructions, since/);
  assert.match(await page.textContent("#about"), /of instructions$/);
  assert.doesNotMatch(await page.textContent("#facts"), /time/);
});
