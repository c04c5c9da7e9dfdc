import assert from "node:assert/strict";
import { test } from "node:test";
import { open, shows, showsPath, texts } from "./harness.js";
import { lexer, lexerWithContext } from "./programs.js";

test("editing the address shows that path", async () => {
  const page = await open(lexer(), "#list=0&path=1");
  await page.goto(new URL("#list=0&path=3", page.url()).href);
  await showsPath(page, 3);
  await page.goto(new URL("#list=1&path=2&filter=next", page.url()).href);
  await showsPath(page, 2);
  assert.equal(await page.inputValue("#lists"), "1");
  assert.equal(await page.inputValue("#filter"), "next");
});

test("Back and Forward go through the chosen paths, and a run of keys is one step", async () => {
  const page = await open(lexer(), "#list=0&path=1");
  await page.locator(".entry").nth(2).click();
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("ArrowDown");
  await showsPath(page, 5);
  await page.goBack();
  await showsPath(page, 3);
  await page.goBack();
  await showsPath(page, 1);
  await page.goForward();
  await showsPath(page, 3);
});

test("a link to a path that does not exist gives a message, and no other path", async () => {
  for (const [address, message] of [
    ["#list=0&path=9999", /has no path 9999/],
    ["#list=0&path=0", /has no path 0/],
    ["#list=0&path=first", /has no path first/],
    ["#list=77&path=1", /has no list 77/],
    ["#list=length&path=1", /has no list length/],
    ["#list=0&path=1&filter=main", /filter leaves out path 1/],
  ]) {
    const page = await open(lexer(), address);
    assert.match(await page.textContent("#facts"), message);
    assert.deepEqual(await texts(page, ".row, .entry[aria-selected=true]"), []);
    assert.equal(new URL(page.url()).hash, address);
    await page.locator(".entry").first().click();
    await shows(page, "#facts", /^Path \d/);
  }
});

test("inlined code stays hidden after a reload, and in a shared link", async () => {
  const page = await open(lexerWithContext(), "#list=0&path=1");
  const shown = await texts(page, ".row");
  await page.uncheck("#inlined");
  const hidden = await texts(page, ".row");
  assert.notDeepEqual(hidden, shown);

  const link = await page.evaluate(() => location.hash);
  for (const load of [() => page.reload(), () => open(lexerWithContext(), link)]) {
    await load();
    assert.equal(await page.isChecked("#inlined"), false);
    assert.deepEqual(await texts(page, ".row"), hidden);
  }
});

test("a filter that matches nothing says so after a reload too", async () => {
  const page = await open(lexer());
  await page.fill("#filter", "absent");
  await page.reload();
  assert.equal(await page.textContent("#title"), "No paths");
});
