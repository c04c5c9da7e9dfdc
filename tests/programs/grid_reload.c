// Each iteration loads columns x and x+1 of three rows of a grid of run-time width.
// Column x of every row was loaded as column x+1 by the previous iteration.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define NOINLINE __attribute__((noinline))
#define CALLS 100000

static volatile uint32_t seed = 20240611;
static uint32_t rng;
static uint32_t rnd(void) {
  rng ^= rng << 13;
  rng ^= rng >> 17;
  rng ^= rng << 5;
  return rng;
}

NOINLINE uint32_t ridge(const uint32_t *g, long w, long y) {
  uint32_t h = 1;
  for (long x = 0; x + 1 < w; x++) {
    uint32_t left = g[(y - 1) * w + x] + g[y * w + x] + g[(y + 1) * w + x];
    uint32_t right = g[(y - 1) * w + x + 1] + g[y * w + x + 1] + g[(y + 1) * w + x + 1];
    h = (h >> 3) ^ (h * left + right);
  }
  return h;
}

int main(void) {
  static uint32_t g[66 * 16];
  rng = seed;
  for (int i = 0; i < 66 * 16; i++)
    g[i] = rnd();
  long w = 10 + (seed & 1);
  uint32_t sum = 0;
  for (int k = 0; k < CALLS; k++)
    sum = sum * 31 + ridge(g, w, 1 + (k & 63));
  printf("%u\n", sum);
}
