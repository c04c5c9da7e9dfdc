// A timer's handler runs the very code that it interrupts.
#include "hit.h"
#include <signal.h>
#include <stdio.h>
#include <sys/time.h>

static volatile int handled;

KEEP static int shared(int x) {
  MANY_PATHS(x);
  for (int i = 0; i < x % 3; i++)
    __asm__ volatile("");
  HIT(printed);
  return x;
}

static void arm(void) { setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 20}}, NULL); }

static void handler(int number) {
  HIT(3000);
  shared(handled % 64);
  if (++handled < 3000)
    arm();
}

int main(void) {
  signal(SIGALRM, handler);
  arm();
  long calls = 0;
  while (handled < 3000)
    shared(calls++ % 64);
  printf("%ld\n", calls + handled);
}
