import assert from "node:assert/strict";
import { test } from "node:test";
import { open, texts } from "./harness.js";
import { lexer, lexerLine } from "./programs.js";

const TALL = { height: 2400 };

async function ranksListedFor(page, query) {
  await page.fill("#filter", query);
  return (await texts(page, ".entry .rank")).map(Number);
}

function ranksWithStep(isWanted) {
  const ranks = lexer().json.paths.flatMap(({ steps }, at) => (steps.some(isWanted) ? at + 1 : []));
  assert.notDeepEqual(ranks, []);
  return ranks;
}

test("the filter ignores the case of letters", async () => {
  const page = await open(lexer(), "", TALL);
  const line = lexerLine("entry->uses++");
  for (const [query, isWanted] of [
    ["SCANtext", (step) => step.function === "scanText"],
    ["lexer.C", () => true],
    [`LEXER.c:${line}`, (step) => step.line === line],
  ]) {
    assert.deepEqual(await ranksListedFor(page, query), ranksWithStep(isWanted), query);
  }
});

test("the filter keeps a line's paths all the way through typing file:line", async () => {
  const page = await open(lexer(), "", TALL);
  const line = lexerLine("entry->uses++");
  const [query, wanted] = [`Lexer.c:${line}`, ranksWithStep((step) => step.line === line)];
  for (let typed = 1; typed <= query.length; typed++) {
    const listed = await ranksListedFor(page, query.slice(0, typed));
    const missing = wanted.filter((rank) => !listed.includes(rank));
    assert.deepEqual(missing, [], query.slice(0, typed));
  }
  assert.deepEqual(await ranksListedFor(page, query), wanted);
});

test("the filter says when it takes a number for the start of one", async () => {
  const page = await open(lexer(), "", TALL);
  const inThirties = ranksWithStep((step) => step.line >= 30 && step.line < 40);
  assert.deepEqual(await ranksListedFor(page, "Lexer.c:3"), inThirties);
  assert.match(await page.textContent("#about"), /line 3\b.*start with 3/);
  assert.deepEqual(await ranksListedFor(page, "Lexer.c:999"), []);
  assert.deepEqual(await ranksListedFor(page, "parser.c:"), []);
});
