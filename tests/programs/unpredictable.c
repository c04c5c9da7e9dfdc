// A branch on random bits, a switch that follows a pattern, and a small recursion.

#include <stdio.h>
#include <stdlib.h>

#define KERNEL __attribute__((noinline)) static unsigned

struct coder {
  unsigned range, odds[2];
} coder;

KERNEL code(struct coder *state, unsigned bits, const unsigned *rare) {
  for (int place = 0; place < 16; place++) {
    if (bits >> place & 1) {
      state->odds[0] += state->range;
    } else {
      state->range = state->range * 3 + 1;
    }
  }
  // Only the test keeps this load from a null pointer.
  return rare ? *rare + state->range : state->odds[0];
}

KERNEL step(unsigned kind, unsigned value) {
  switch (kind) {
  case 0:
    return rand() % 3;
  case 1:
    return value * 5;
  case 2:
    return value ^ value >> 3;
  case 3:
    return value / 7;
  case 4:
    return coder.odds[1]++;
  case 5:
    return value % 11;
  default:
    return 1;
  }
}

static unsigned walk(unsigned depth, unsigned seed) {
  return depth == 0 ? seed : (walk(depth - 1, seed * 3) ^ walk(depth - 1, seed + 7) >> 1) * 5 + 1;
}

int main(int count, char **arguments) {
  unsigned long seed = atoi(arguments[1]);
  unsigned sum = walk(16, seed), kinds = seed == 9 ? 8 : 2;
  for (int round = 0; round < 50000; round++) {
    seed = seed * 6364136223846793005 + 1442695040888963407;
    sum += code(&coder, seed >> 40, seed >> 63 ? &coder.odds[1] : 0);
    sum += step((1 + round % kinds) % 8, sum);
  }
  printf("%u\n", sum);
}
