// Threads and processes that count the same paths at once, and many short ones.
#define _GNU_SOURCE
#include "hit.h"
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static volatile int rounds = 200000;
static pthread_key_t key;
static pthread_barrier_t everyone;

KEEP static void hashed(int x) {
  MANY_PATHS(x);
  HIT(2400000);
}

static void *busy(void *unused) {
  for (int i = 0; i < rounds; i++) {
    HIT(2400000);
    hashed(i % 50);
  }
  return unused;
}

static void farewell(void *unused) { HIT(1000); }

static void *brief(void *value) {
  HIT(1000);
  pthread_setspecific(key, &key);
  return value;
}

static void *meet(void *unused) {
  pthread_barrier_wait(&everyone);
  HIT(100);
  return unused;
}

KEEP static void together(int count, void *(*work)(void *)) {
  pthread_t threads[100];
  for (int i = 0; i < count; i++)
    pthread_create(&threads[i], NULL, work, NULL);
  for (int i = 0; i < count; i++)
    pthread_join(threads[i], NULL);
}

KEEP static void brief_child(void) { HIT(300); }

KEEP static int spawn(int raw) {
  HIT(3);
  return raw ? _Fork() : fork();
}

int main(void) {
  for (int i = 0; i < 3; i++) {
    HIT(3);
    if (spawn(i == 0) == 0) {
      busy(NULL);
      _exit(0);
    }
  }
  busy(NULL);
  together(8, busy);
  while (wait(NULL) > 0) {
  }
  pthread_key_create(&key, farewell);
  for (int i = 0; i < 1000; i++)
    together(1, brief);
  for (int i = 0; i < 300; i++) {
    if (fork() == 0) {
      brief_child();
      _exit(0);
    }
    wait(NULL);
  }
  pthread_barrier_init(&everyone, NULL, 100);
  together(100, meet);
}
