// Control and memory that the graph does not show: longjmp, varargs, threads, fork, a weak symbol.
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static jmp_buf landing;
static atomic_int ready;
static int message, limit;

extern int absent(int) __attribute__((weak));

__attribute__((weak)) int replaceable(int x) { return x > 5 ? -1 : x; }

__attribute__((noinline)) static int checked(int x) {
  if (x < 0)
    return -1;
  if (x > limit)
    longjmp(landing, x);
  return x;
}

__attribute__((noinline)) static int protect(int x) {
  volatile int stage = 0;
  if (setjmp(landing) != 0)
    return stage;
  stage = 1;
  if (checked(x) < 0)
    return 7;
  stage = 2;
  return checked(x * 2);
}

__attribute__((noinline)) static int total(int count, ...) {
  if (count == 0)
    return -1;
  va_list rest;
  va_start(rest, count);
  int sum = 0;
  while (count--)
    sum += va_arg(rest, int);
  va_end(rest);
  return sum & 0xffff;
}

static void *send(void *value) {
  message = *(int *)value;
  atomic_store(&ready, 1);
  return NULL;
}

int main(int argc, char **argv) {
  limit = 400 / (argc > 1 ? atoi(argv[1]) : 1);
  unsigned sum = 0;
  for (int i = -20; i < 3000; i++) {
    int found = total(i & 1 ? 2 : 0, i, protect(i % 210));
    sum = sum * 31 + (found < 0 ? 1 : found) + (replaceable(i % 9) < 0);
    if (absent)
      sum += absent(i);
  }
  pthread_t sender;
  message = -1;
  pthread_create(&sender, NULL, send, &limit);
  while (!atomic_load(&ready))
    continue;
  printf("%u %d\n", sum, message);
  pthread_join(sender, NULL);
  fflush(stdout);
  if (fork() == 0)
    _exit(protect(limit));
  int status;
  wait(&status);
  printf("%d\n", WEXITSTATUS(status));
}
