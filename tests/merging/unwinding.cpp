// Part 1 is C, and part 2 is C++ without exceptions.
#ifdef __cplusplus
extern "C" {
#endif
int walk(int count, int (*visit)(int)), stroll(int count, int (*visit)(int));
#ifdef __cplusplus
}
#endif

#if PART == 0
#include <cstdio>
#include <cstdlib>
#include <pthread.h>

struct Guard {
  ~Guard() { printf("cleanup "); }
};
static int count;
static int throws(int index) { return index == 1000 ? throw 7 : index; }
static int exits(int index) { return index == 1000 ? pthread_exit(nullptr), 0 : index; }

static void *work(void *) {
  Guard guard;
  printf("%d ", walk(count, exits));
  return nullptr;
}

int main(int argc, char **argv) {
  count = argc > 1 ? atoi(argv[1]) : 500;
  try {
    Guard guard;
    printf("%d ", walk(count, throws));
  } catch (int) {
    printf("caught ");
  }
  try {
    Guard guard;
    printf("%d ", stroll(count, throws));
  } catch (int) {
    printf("caught ");
  }
  pthread_t thread;
  pthread_create(&thread, nullptr, work, nullptr);
  pthread_join(thread, nullptr);
  puts("joined");
}
#else
static int sum(int count, int (*visit)(int)) {
  int total = 0;
  for (int index = 0; index < count; index++)
    total += visit(index);
  return total;
}
#if PART == 1
int walk(int count, int (*visit)(int)) { return sum(count, visit); }
#else
int stroll(int count, int (*visit)(int)) { return sum(count, visit); }
#endif
#endif
