// Cycles of tail calls, each of which merging could turn into a recursion.
#include <stdio.h>
#include <stdlib.h>

typedef long Handler(long left, long sum);
long parse(const char *text), aligned(const char *text);
int ping(long left), pong(long left, int spare);

#if PART == 0
extern Handler *escapes[2], *realigns[2], *borrows[2];

long halt(long left, long sum) { return sum; }

// The helpers' variables escape, and one of them needs more alignment than the stack has.
long escape(long left, long sum) { return escapes[left == 0](left - 1, sum + parse("7")); }
long realign(long left, long sum) { return realigns[left == 0](left - 1, sum + aligned("7")); }

// This one is a jump only once the helper is inlined, and training never runs it.
void fetch(long *value, long left) {
  *value = 7;
  if (left < 0)
    printf("%ld\n", left), printf("%lx\n", left), printf("%lo\n", left), printf("%lu\n", left);
}
long borrow(long left, long sum) {
  long value;
  fetch(&value, left);
  return borrows[left == 0](left - 1, sum + value);
}

Handler *escapes[2] = {escape, halt}, *realigns[2] = {realign, halt}, *borrows[2] = {borrow, halt};

long total(long left) { return left == 0 ? 0 : parse("7") + total(left - 1); }

// The cycle's only result is a constant.
volatile long steps;
__attribute__((noinline)) int ping(long left) { return left <= 0 ? 5 : pong(left - 1, steps++); }

int main(int argc, char **argv) {
  long depth = argc > 1 ? atol(argv[1]) : 1000;
  int (*volatile start)(long) = ping;
  printf("%ld %ld %ld %ld %d\n", escapes[0](depth, 0), realigns[0](depth, 0),
         argc > 1 ? borrows[0](depth, 0) : 0, total(depth), start(depth));
}
#else
long parse(const char *text) {
  long value = 0;
  sscanf(text, "%ld", &value);
  return value;
}

long aligned(const char *text) {
  _Alignas(64) long value = 0;
  sscanf(text, "%ld", &value);
  return value;
}

__attribute__((noinline)) int pong(long left, int spare) { return ping(left - (spare < 0)); }
#endif
