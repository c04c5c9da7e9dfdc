// Four files, by PART. Three have a hot function with correlated branches, and a cold one.

#include <stdio.h>
#include <stdlib.h>

#define JOIN(name, part) name##part
#define NAMED(name, part) JOIN(name, part)

#ifndef HOT_STEP
#define HOT_STEP 5
#endif
#ifndef COLD_STEP
#define COLD_STEP 5
#endif

unsigned hot1(unsigned), hot2(unsigned), hot3(unsigned);
unsigned cold1(unsigned), cold2(unsigned), cold3(unsigned);

#if PART == 0
int main(int argc, char **argv) {
  unsigned n = atoi(argv[argc - 1]);
  unsigned sum = hot1(n * 50000) + hot2(n * 50000) + hot3(n * 50000);
  printf("%u\n", n > 1 ? cold1(sum) + cold2(sum) + cold3(sum) : sum);
}
#else
// Each file has its own.
static volatile unsigned sink;

__attribute__((noinline)) unsigned NAMED(hot, PART)(unsigned n) {
  unsigned state = PART;
  while (n--) {
    const int is_odd = state >> 9 & 1;
    if (is_odd) {
      sink += n;
    }
    sink = state, sink = n, sink = state, sink = n, sink = state, sink = n, sink = state, sink = n;
    if (state >> 12 & 1) {
      sink ^= 3;
    }
    state = state * 69069 + HOT_STEP;
#ifdef HOT_BRANCH
    if (state == 1) {
      sink = 0;
    }
#endif
    if (is_odd) {
      sink -= state;
    }
  }
  return state + sink;
}

unsigned NAMED(cold, PART)(unsigned n) { return sink += n * COLD_STEP; }
#endif
