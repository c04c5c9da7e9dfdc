// Each iteration loads the price of the best offer so far through a pointer.
// That price was loaded by the previous iteration, as the best one or as the candidate.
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

struct offer {
  int id;
  float price;
};

NOINLINE const struct offer *cheapest(const struct offer *o, const struct offer *end) {
  const struct offer *best = o;
  while (++o != end)
    if (o->price < best->price)
      best = o;
  return best;
}

int main(void) {
  static struct offer o[1024 + 16];
  rng = seed;
  for (int i = 0; i < 1024 + 16; i++)
    o[i] = (struct offer){i, (float)(rnd() & 0xffff)};
  uint32_t sum = 0;
  for (int k = 0; k < CALLS; k++) {
    const struct offer *p = o + (k & 1023);
    sum = sum * 31 + (uint32_t)cheapest(p, p + 12 + (k & 1))->id;
  }
  printf("%u\n", sum);
}
