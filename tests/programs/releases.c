// A program in several releases, which macros choose. Its hot callee is too large for -O3 to
// inline, and is reached through a pointer.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifndef SCRAMBLE
#define SCRAMBLE scramble
#endif

#define ROUND(n) x = (x ^ x >> (n)) * (2 * (n) + 1) + table[x % 16]

static unsigned table[16];

static unsigned SCRAMBLE(unsigned x) {
  ROUND(3), ROUND(5), ROUND(7), ROUND(9), ROUND(11), ROUND(13), ROUND(4), ROUND(6);
#ifdef EDITED
  if (x == 12345)
    puts("a new and rare case");
#endif
  if (x % 8 == 0)
    table[x >> 28] += x;
  ROUND(8), ROUND(10), ROUND(12), ROUND(14), ROUND(15), ROUND(2);
  return x;
}

static unsigned negate(unsigned x) { return ~x; }

unsigned (*volatile steps[])(unsigned) = {SCRAMBLE, negate};

__attribute__((noinline)) static unsigned churn(const char *text, int rounds) {
  unsigned x = 1;
  for (int round = 0; round < rounds; round++) {
#ifdef EDITED
    if (rounds == 77)
      x += (unsigned)printf("%d\n", round);
#endif
    x = steps[round % 64 == 63](x) + (unsigned)strlen(text + x % 4);
  }
  return x;
}

#ifdef WITH_OLD_ENGINE
__attribute__((noinline)) static unsigned old_engine(unsigned x) {
  for (unsigned turn = 0; turn < WITH_OLD_ENGINE; turn++)
    x = x & 1 ? x / 7 + turn : x * x + 1;
  return x;
}
#endif

int main(int argc, char **argv) {
  unsigned x = churn(argc > 2 ? argv[2] : "a short text", 300000 + atoi(argv[1]));
#ifdef WITH_OLD_ENGINE
  x = old_engine(x);
#endif
  printf("%s %u\n", VERSION, x);
}
