// A native file whose local `push` passes more arguments than that of hooks.c does.
#include <stdio.h>

static void show(long a, long b, long c) { printf("%ld %ld %ld\n", a, b, c); }
static void (*volatile to_show)(long, long, long) = show;
static volatile long seed = 3;

static __attribute__((noinline)) void push(long a) {
  to_show(a, a + 1000, a + 2000);
  seed++;
}

static __attribute__((constructor)) void start(void) { push(seed); }
