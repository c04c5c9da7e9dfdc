#include <stdio.h>
#include <stdlib.h>

#define NOINLINE __attribute__((noinline))

struct table {
  unsigned slots[16], locks, unlocks, overflows;
};

NOINLINE void lock(struct table *t) { t->locks++; }
NOINLINE void unlock(struct table *t) { t->unlocks++; }
NOINLINE void overflow(struct table *t) { t->overflows++; }

NOINLINE unsigned add(struct table *t, unsigned key, int shared) {
  if (shared) {
    lock(t);
  }

  unsigned hash = (key ^ (key >> 15)) * 2246822519u;
  hash = (hash ^ (hash >> 13)) + t->slots[key & 15];
  t->slots[hash & 15] += hash;
  if ((hash & 0xff00) == 0) {
    overflow(t);
  }

  hash = (hash ^ (hash >> 16)) * 3266489917u + t->overflows;
  t->slots[(hash >> 4) & 15] ^= key;
  if (shared) {
    unlock(t);
  }
  return hash;
}

int main(int argc, char **argv) {
  static struct table t;
  unsigned key = argc > 1 ? atoi(argv[1]) : 1, sum = 0;
  for (int i = 0; i < 1000000; i++) {
    key = key * 1664525 + 1013904223;
    sum += add(&t, key, (key >> 29) != 0);
  }
  printf("%u %u %u\n", sum, t.locks, t.unlocks);
}
