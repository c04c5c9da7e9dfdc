import assert from "node:assert/strict";
import { test } from "node:test";
import { open, shows, showsPath } from "./harness.js";
import { fiveThousandPaths, lexer } from "./programs.js";

/** Runs in the page: the entry that has the focus, as a screen reader and an eye find it. */
function focusedEntry() {
  const id = document.activeElement.getAttribute("aria-activedescendant");
  const entry = document.getElementById(id);
  if (!entry) return null;
  const [box, list] = [entry, document.activeElement].map((it) => it.getBoundingClientRect());
  return {
    rank: Number(entry.querySelector(".rank").textContent),
    selected: entry.ariaSelected === "true",
    outlined: getComputedStyle(entry).outlineStyle !== "none",
    inSight: box.top >= list.top - 1 && box.bottom <= list.bottom + 1,
  };
}

const focusOn = (rank) => ({ rank, selected: true, outlined: true, inSight: true });

test("focus follows the selection, and Home and End go to the ends", async () => {
  const page = await open(fiveThousandPaths(), "#list=0&path=1");
  for (const [key, rank] of [
    ["ArrowDown", 2],
    ["PageDown", 12],
    ["End", 5000],
    ["ArrowUp", 4999],
    ["Home", 1],
  ]) {
    await page.keyboard.press(key);
    assert.deepEqual(await page.evaluate(focusedEntry), focusOn(rank), key);
    await showsPath(page, rank.toLocaleString("en"));
  }
});

test("Home and End move the caret in the filter, and an arrow leaves it", async () => {
  const page = await open(lexer(), "#list=0&path=1");
  await page.keyboard.type("/ext");
  await page.keyboard.press("Home");
  await page.keyboard.type("n");
  await page.keyboard.press("End");
  await page.keyboard.type("_");
  assert.equal(await page.inputValue("#filter"), "next_");
  await page.keyboard.press("ArrowUp");
  assert.deepEqual(await page.evaluate(focusedEntry), focusOn(1));
});

test("the focus goes to the list after a line's number is pressed", async () => {
  const page = await open(lexer(), "#list=0&path=2");
  await page.locator("button.number").first().press("Enter");
  assert.match(await page.inputValue("#filter"), /^Lexer\.c:\d+$/);
  assert.deepEqual(await page.evaluate(focusedEntry), focusOn(2));
});

test("the address has the path at which a held key was let go", async () => {
  const page = await open(fiveThousandPaths(), "#list=0&path=1");
  for (let repeat = 0; repeat < 3; repeat++) await page.keyboard.down("ArrowDown");
  await page.keyboard.up("ArrowDown");
  await page.reload();
  await shows(page, "#facts", /^Path 4 /);
});
