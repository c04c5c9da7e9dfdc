// Makes pages with the `laneway` on PATH, and opens them in one window of Chromium.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { after, afterEach, before } from "node:test";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

/** Only a failing test waits this long, so it allows for a very busy machine. */
const PATIENCE_MS = 60_000;

const scratch = mkdtempSync(join(tmpdir(), "laneway-page-"));
const scriptErrors = [];
let browser;
let page;
let visits = 0;

function findChromium() {
  const candidates = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  return candidates.find(existsSync) ?? assert.fail("chromium is not on PATH; run make setup-test");
}

before(async () => {
  browser = await chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu"] });
  page = await browser.newPage();
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => scriptErrors.push(error.stack));
});

afterEach(() => assert.deepEqual(scriptErrors.splice(0), []));

after(async () => {
  await browser?.close();
  rmSync(scratch, { recursive: true });
});

/**
 * Builds and profiles a C file. Gives the `url` of its page, and its report as `json`. With options
 * for `optimize`, the report shows what that changed.
 */
export function report(name, source, kind, { isTimed = false, optimize } = {}) {
  const cwd = mkdtempSync(join(scratch, "project-"));
  const run = (program, ...words) =>
    execFileSync(program, words, { cwd, stdio: "pipe", maxBuffer: Infinity });
  writeFileSync(join(cwd, `${name}.c`), source);
  run("laneway-cc", "-O2", "-w", `${name}.c`, "-o", name);
  const timing = isTimed ? [] : ["--no-time"];
  run("laneway", "profile", name, "--kind", kind, ...timing, "--train", "{}", "-o", "p.lanes");
  if (optimize) run("laneway", "optimize", name, "-o", "fast", "--json", "summary", ...optimize);
  const inputs = optimize ? ["p.lanes", "--changes", "summary"] : ["p.lanes"];
  run("laneway", "report", ...inputs, "--html", "page.html");
  return {
    url: pathToFileURL(join(cwd, "page.html")).href,
    get json() {
      return JSON.parse(run("laneway", "report", ...inputs, "--json"));
    },
  };
}

/** Loads a report's page afresh in the one window, with `address` as the part from `#` on. */
export async function open({ url }, address = "", { height = 800, colorScheme = "light" } = {}) {
  await page.setViewportSize({ width: 1280, height });
  await page.emulateMedia({ colorScheme });
  // Without a new query, the browser would keep the document and only change its address.
  await page.goto(`${url}?visit=${++visits}${address}`);
  return page;
}

export function texts(page, selector) {
  return page.locator(selector).allTextContents();
}

/** Waits until the element's text matches, since the browser reports a new address late. */
export function shows(page, selector, pattern) {
  return page.locator(selector, { hasText: pattern }).first().waitFor();
}

export function showsPath(page, rank) {
  return shows(page, "#facts", new RegExp(`^Path ${rank} `));
}

/** Chooses a list in the menu. */
export function showList(page, label) {
  return page.locator("#lists").selectOption({ label });
}
