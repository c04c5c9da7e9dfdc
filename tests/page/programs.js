// The programs whose pages the tests open. Each is profiled once, when it is first wanted.

import { readFileSync } from "node:fs";
import { report } from "./harness.js";

function profiled(name, source, kind, options) {
  let made;
  return () => {
    made ??= report(name, source, kind, options);
    return made;
  };
}

const read = (file) => readFileSync(new URL(file, import.meta.url), "utf8");

export const costlyCall = profiled("costly", read("../report/costly_call.c"), "ball-larus", {
  isTimed: true,
});

export const halfKnown = profiled("known", read("../report/half_known.c"), "ball-larus", {
  optimize: ["--paths", "p.lanes", "--passes", "branches", "--skip", "function-cloning"],
});

const LEXER = read("lexer.c");

export const lexer = profiled("Lexer", LEXER, "ball-larus");
export const lexerWithContext = profiled("Lexer", LEXER, "context");

/** The number of the lexer's first line that holds `text`. */
export function lexerLine(text) {
  return LEXER.split("\n").findIndex((line) => line.includes(text)) + 1;
}

export const MARKUP = '</script><script>document.title = "ran"</script><img src=x> <!-- café';

/** A loop of a million turns, nearly all alike, with a long line that holds markup. */
export const steadyLoop = profiled(
  "steady",
  `volatile int sink;
   __attribute__((noinline)) void often(int i) { sink = i; }
   __attribute__((noinline)) void seldom(int i) { sink = -i; }
   int main(int argc, char **argv) {
   #pragma nounroll
     for (int i = 0; i < 1010000 * argc; i++) {
       if (i % 1000 == 3) // ${"a_long_word_".repeat(12)} ${"and short ones ".repeat(6)}
         seldom(i);
       else
         often(i); // ${MARKUP}
     }
   }`,
  "ball-larus",
);

/** One line calls `work` from two places, 300 and 700 times, and `relay` is inlined twice. */
export const copiedCalls = profiled(
  "copies",
  `volatile int sink;
   __attribute__((noinline)) void work(int i) { sink = i; }
   __attribute__((noinline)) void other(int i) { sink = -i; }
   static void relay(int i) {
     other(i);
     sink = 1;
   }
   __attribute__((noinline)) void first(int i) { relay(i); other(i); }
   __attribute__((noinline)) void second(int i) { relay(i); other(i); }
   #define REPEAT(times) _Pragma("nounroll") for (int i = 0; i < times * argc; i++)
   int main(int argc, char **argv) {
     REPEAT(301) work(i); REPEAT(701) work(i);
     REPEAT(20) first(i);
     REPEAT(50) second(i);
   }`,
  "overlap",
);

const branches = Array.from({ length: 13 }, (_, bit) => `if (i >> ${bit} & 1) sink = ${bit};`);

export const fiveThousandPaths = profiled(
  "many",
  `volatile int sink;
   int main(int argc, char **argv) {
     for (int i = 0; i < 5000 * argc; i++) {
       ${branches.join("\n")}
     }
   }`,
  "ball-larus",
);
