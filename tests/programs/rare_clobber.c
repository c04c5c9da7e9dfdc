// The loop loads c->gain and c->bias and multiplies them in every iteration.
// They change only on two rare paths, so on the common path the loads and product repeat.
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

struct tuning {
  uint32_t gain, bias;
};

NOINLINE void retune(struct tuning *c, uint32_t x) {
  c->gain += x | 1;
  c->bias ^= x >> 3;
}
NOINLINE void detune(struct tuning *c, uint32_t x) {
  c->gain ^= x;
  c->bias += 5;
}

NOINLINE uint32_t filter(struct tuning *c, const uint32_t *v, long n) {
  uint32_t h = 0;
  for (long i = 0; i < n; i++) {
    h = (h >> 1) + (v[i] ^ (c->gain * c->bias));
    if ((h & 1023) == 0)
      retune(c, h);
    else if ((h & 1023) == 77)
      detune(c, h);
  }
  return h;
}

int main(void) {
  static uint32_t v[1024 + 16];
  struct tuning c = {3, 5};
  rng = seed;
  for (int i = 0; i < 1024 + 16; i++)
    v[i] = rnd();
  uint32_t sum = 0;
  for (int k = 0; k < CALLS; k++)
    sum = sum * 31 + filter(&c, v + (k & 1023), 10 + (k & 1));
  printf("%u\n", sum);
}
