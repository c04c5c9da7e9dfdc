// Millions of calls deep: it runs only if tail calls stay jumps, in every build on the way.
#include <stdio.h>
#include <stdlib.h>

static volatile unsigned seen;

__attribute__((noinline)) static int step(unsigned n) {
  if (n % 3 == 0)
    return 0;
  seen++;
  return n % 3;
}

__attribute__((noinline)) int odd(unsigned n);

__attribute__((noinline)) int even(unsigned n) {
  if (step(n))
    seen++;
  if (n == 0)
    return 1;
  return odd(n - 1);
}

__attribute__((noinline)) int odd(unsigned n) {
  seen--;
  if (n == 0)
    return 0;
  return even(n - 1);
}

static unsigned down(unsigned n, unsigned sum) {
  if (n == 0)
    return sum;
  if (n & 1)
    seen++;
  return down(n - 1, sum * 3 + seen);
}

int main(int argc, char **argv) {
  unsigned depth = 3000000 + atoi(argv[argc - 1]);
  int parity = even(depth);
  printf("%d %u\n", parity, down(depth, 0));
}
