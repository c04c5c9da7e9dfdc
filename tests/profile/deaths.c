// Children that count, and then end without any chance to save their counts.
#include "hit.h"
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static volatile int hundred = 100;
static int *volatile nowhere;

KEEP static void hashed(int x) {
  MANY_PATHS(x);
  HIT(500);
}

KEEP static void work(void) {
  for (int i = 0; i < hundred; i++) {
    hashed(i);
    HIT(500);
  }
}

static void (*volatile start)(void) = work;

int main(void) {
  setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
  for (int way = 0; way < 5; way++) {
    if (fork() == 0) {
      start();
      if (way == 0) {
        HIT(1);
        execlp("true", "true", NULL);
      }
      if (way == 1)
        *nowhere = 1;
      if (way == 2)
        raise(SIGKILL);
      if (way == 3)
        abort();
      _exit(0);
    }
    wait(NULL);
  }
}
