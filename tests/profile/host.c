// Calls `work` 1,000 times in each library that it is given: from threads, from a child, and
// between many loads and unloads. Prints how often each is unloaded.
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "hit.h"

enum { LOADS = 20, THREADS = 3, TURNS = 10, MOST_LIBRARIES = 2 };

static int (*works[MOST_LIBRARIES])(int, void (*)(void));
static int libraries;

static void called_back(void) { HIT(2000); }

static void *call_all(void *unused) {
  for (int turn = 0; turn < TURNS; turn++) {
    for (int library = 0; library < libraries; library++) {
      works[library](turn, called_back);
    }
  }
  return unused;
}

int main(int argc, char **argv) {
  libraries = argc - 1;
  for (int load = 0; load < LOADS; load++) {
    void *handles[MOST_LIBRARIES];
    for (int library = 0; library < libraries; library++) {
      handles[library] = dlopen(argv[library + 1], RTLD_NOW);
      if (!handles[library]) {
        return fputs(dlerror(), stderr), 1;
      }
      works[library] = dlsym(handles[library], "work");
    }
    pthread_t threads[THREADS];
    for (int thread = 0; thread < THREADS; thread++) {
      pthread_create(&threads[thread], NULL, call_all, NULL);
    }
    call_all(NULL);
    for (int thread = 0; thread < THREADS; thread++) {
      pthread_join(threads[thread], NULL);
    }
    if (fork() == 0) {
      call_all(NULL);
      _exit(0);
    }
    wait(NULL);
    for (int library = 0; library < libraries; library++) {
      dlclose(handles[library]);
    }
  }
  printf("%d\n", LOADS);
}
