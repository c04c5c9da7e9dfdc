import assert from "node:assert/strict";
import { test } from "node:test";
import { open, shows, texts } from "./harness.js";
import { lexer } from "./programs.js";

test("the page opens with a table of functions, which leads to their paths", async () => {
  const page = await open(lexer());
  const names = ["next_token", "scanText", "count_word", "main"];
  assert.deepEqual(await texts(page, "tbody th"), names);
  assert.equal(await page.locator("#plot .curve").count(), 1);

  await page.getByRole("button", { name: "count_word" }).click();
  assert.equal(await page.textContent("#title"), "count_word");
  assert.deepEqual(new Set(await texts(page, ".entry .name")), new Set(["count_word"]));

  await page.getByRole("button", { name: "Functions" }).click();
  assert.deepEqual(await texts(page, "tbody th"), names);
  await page.goBack();
  await shows(page, "#title", "count_word");
});
