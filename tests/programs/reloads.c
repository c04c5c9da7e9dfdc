// Loops that load what they have already had. KERNEL chooses one.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define NOINLINE __attribute__((noinline))
enum { LENGTH = 4096, CALLS = 20000 };

struct state {
  uint32_t scale, shift, low, high;
  uint8_t *out;
};

static uint32_t data[LENGTH + 64];
static uint8_t bytes[64];

// The score of the leader was loaded as the leader's, or as the challenger's.
NOINLINE uint32_t leader(struct state *s, uint32_t *score, long n) {
  long best = 0;
  for (long i = 1; i < n; i++) {
    best = (score[i] ^ i) > (score[best] ^ best) ? i : best;
  }
  return best;
}

// Each element is loaded in three iterations, through pointers that move apart from the index.
NOINLINE uint32_t window(struct state *s, uint32_t *v, long n) {
  uint32_t h = 0;
  for (const uint32_t *p = v, *q = v + n; p < v + n; p++, q++) {
    h = (h >> 5 ^ h * (p[0] + q[0])) + (p[1] ^ q[1]) * (h | 1) + (p[2] - q[2]);
  }
  return h;
}

static void rescale(struct state *s) { s->scale += 2, s->shift ^= 9; }
static void (*volatile on_overflow)(struct state *) = rescale;

// Only an unknown callee on a rare path changes the fields.
NOINLINE uint32_t callback(struct state *s, uint32_t *v, long n) {
  uint32_t h = n;
  for (long i = 0; i < n; i++) {
    h = (h ^ v[i]) * s->scale + s->shift;
    if (h >> 22 == 0) {
      on_overflow(s);
    }
    if (h >> 22 == 1) {
      on_overflow(s);
      h++;
    }
  }
  return h;
}

// A store of a byte may alias every field, and never does.
NOINLINE uint32_t encode(struct state *s, uint32_t *v, long n) {
  uint32_t h = 0;
  for (long i = 0; i < n; i++) {
    h = (h * s->scale + s->shift) ^ (h >> 7 & s->low) ^ (h >> 9 | s->high);
    s->out[i] = h;
  }
  return h;
}

// Two conditions guard one division, which may trap where neither holds.
NOINLINE uint32_t guarded(struct state *s, uint32_t *v, long n) {
  uint32_t h = n;
  for (long i = 0; i < n; i++, h = h * 69069 + 1) {
    if (h & 0x0f0000) {
      s->low += v[i] % v[i + 1] + v[i + 2];
    }
    if (h & 0xf00000) {
      h ^= v[i] % v[i + 1] + v[i + 2];
    }
  }
  return h;
}

int main(int argc, char **argv) {
  uint32_t x = atoi(argv[1]), sum = 0;
  for (int i = 0; i < LENGTH + 64; i++) {
    data[i] = (x = x * 1664525 + 1013904223) | 1;
  }
  static struct state s = {3, 5, 7, 9};
  s.out = bytes + (x & 7);
  s.low = s.high = s.scale = s.shift = x | 1;
  struct state *volatile hidden = &s;
  for (int k = 0; k < CALLS; k++) {
    sum = sum * 31 + KERNEL(hidden, data + k % LENGTH, 28 + k % 3);
  }
  printf("%u %u\n", sum, s.low + bytes[9]);
}
