// `reset` runs few instructions, and takes most of the time on one of its paths. Each phase lasts
// for a fixed CPU time, so that this holds on any machine.
#include <string.h>
#include <time.h>

char table[1 << 22];
char *volatile start = table;
volatile int sink;

__attribute__((noinline)) void reset(int is_dirty) {
  if (is_dirty) {
    memset(start, sink, sizeof table);
  } else {
    sink = 0;
  }
}

__attribute__((noinline)) void spin(void) {
  for (int i = 0; i < 100000; i++) {
    sink = i;
  }
}

int main(int argc, char **argv) {
  while (clock() < CLOCKS_PER_SEC / 2) {
    for (int i = 0; i < 100 * argc; i++) {
      reset(i % 10 == 0);
    }
  }
  while (clock() < CLOCKS_PER_SEC * 6 / 10) {
    spin();
  }
}
