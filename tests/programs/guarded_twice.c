// Two independent conditions each guard the same load and the same division.
// When both hold (the common path) the second is redundant; code motion alone cannot remove it.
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

struct ledger {
  uint64_t total, parts;
  uint32_t low, high;
};

NOINLINE void post(struct ledger *l, uint32_t flags) {
  if (flags & 0x0f)
    l->low += (uint32_t)(l->total / l->parts);
  if (flags & 0xf0)
    l->high ^= (uint32_t)(l->total / l->parts) + flags;
}

int main(void) {
  struct ledger l = {0, 1, 0, 0};
  rng = seed;
  for (int k = 0; k < CALLS; k++) {
    l.total = rnd();
    l.parts = 1 + (k & 63);
    post(&l, rnd());
  }
  printf("%u\n", l.low * 31 + l.high);
}
