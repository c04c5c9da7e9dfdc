// A shared library. `HIT` is for all the calls that libraries.rs makes of it.
#include "hit.h"

static __thread char scratch[SCRATCH_BYTES];

static __attribute__((noinline)) void odd(int turn) { HIT(500); }

int work(int turn, void (*call_back)(void)) {
  if (turn % 2) {
    odd(turn);
  }
  call_back();
  HIT(1000);
  return ++scratch[turn % SCRATCH_BYTES] > 0;
}

static __attribute__((destructor)) void leave(void) { HIT(printed); }
