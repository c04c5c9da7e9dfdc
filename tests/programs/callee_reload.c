// A callee loads and divides what its caller mostly has at hand.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

struct table {
  uint64_t size, stride, seed;
};

__attribute__((noinline)) uint64_t probe(const struct table *t, uint64_t key) {
  const uint64_t slot = (key ^ t->seed) * (t->size / t->stride);
  return slot % 61 == 0 ? slot * slot : slot >> 7;
}

__attribute__((noinline)) uint64_t find(const struct table *t, uint64_t key) {
  if (key % 32 != 0) {
    key += t->size / t->stride + t->seed;
  }
  // Being `noinline`, it joins its caller only if that tests its result.
  const uint64_t slot = probe(t, key);
  return slot + (slot > key);
}

int main(int argc, char **argv) {
  static struct table table;
  struct table *volatile hidden = &table;
  uint64_t sum = atoi(argv[1]);
  for (uint64_t k = 1; k < 100000; k++) {
    table = (struct table){k * 977, k % 13 + 1, sum};
    sum = sum * 31 + find(hidden, sum >> 9);
  }
  printf("%lu\n", sum);
}
