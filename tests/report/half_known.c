// The second test of `step` is known after `level = 0`, and not on the other way there.
#include <stdio.h>

volatile int sink, setting;

__attribute__((noinline)) void tell(int level) { sink = level; }

__attribute__((noinline)) unsigned step(unsigned hash, int is_quiet) {
  int level = setting;
  if (is_quiet) {
    level = 0;
    tell(1);
  }
  sink = hash = (hash ^ hash >> 15) * 2246822519U;
  sink = hash = (hash ^ hash >> 13) * 3266489917U;
  sink = hash = (hash ^ hash >> 16) * 668265263U;
  if (level > 3) {
    tell(level);
  }
  return hash;
}

int main(int argc, char **argv) {
  unsigned hash = argc;
  for (int i = 0; i < 100000; i++) {
    setting = i % 3 * 3;
    hash = step(hash, i % 8 != 0);
  }
  printf("%u\n", hash);
}
