// Notices a runtime that disturbs it, and replaces what a runtime would be tempted to call.
#include "hit.h"
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static _Alignas(16) char heap[1 << 20];
static _Atomic size_t used;

void *malloc(size_t size) { return heap + (used += (size + 15) & -16) - ((size + 15) & -16); }
void *calloc(size_t count, size_t size) { return malloc(count * size); }
void free(void *block) {}
char *getenv(const char *name) { return NULL; }

KEEP static double hashed(int x, double kept) {
  MANY_PATHS(x);
  HIT(400000);
  return kept + x;
}

static void *work(void *unused) {
  double sum = 0;
  int seen = errno;
  *(volatile int *)&errno = 1234;
  for (int i = 0; i < 200000; i++)
    sum = hashed(i, sum);
  printf("%d %d %f %d\n", seen, *(volatile int *)&errno, sum, open("/dev/null", O_RDONLY));
  return unused;
}

int main(void) {
  for (int file = 3; file < 100; file++)
    close(file);
  if (chdir("/") != 0)
    return 1;
  work(NULL);
  pthread_t thread;
  pthread_create(&thread, NULL, work, NULL);
  pthread_join(thread, NULL);
}
