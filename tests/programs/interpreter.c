// A threaded interpreter: computed goto, a label that is also reached directly, and an
// irreducible loop. The argument seeds the program that it runs.
#include <stdio.h>
#include <stdlib.h>

enum { PUSH, ADD, DOUBLE, SKIP_IF_ODD, TANGLE, HALT, LENGTH = 400 };

__attribute__((noinline)) static unsigned tangle(unsigned x) {
  int steps = 5;
  if (x & 1)
    goto odd;
even:
  x = x / 2 + 3;
  if (--steps == 0)
    return x;
odd:
  x = x * 3 + 1;
  if (--steps == 0)
    return x;
  if (x & 2)
    goto odd;
  goto even;
}

__attribute__((noinline)) static unsigned run(const unsigned char *code, unsigned top) {
  static const void *const handlers[] = {&&push, &&add, &&twice, &&skip, &&tangled, &&halt};
  unsigned below = 1;
  goto *handlers[*code++];
push:
  below = top;
  top = *code;
  goto *handlers[*code++];
twice:
  below = top;
  if (top > 1000)
    goto add;
  top ^= 5;
  goto *handlers[*code++];
add:
  top += below;
  goto *handlers[*code++];
skip:
  if ((top & 1) && *code != HALT)
    code++;
  goto *handlers[*code++];
tangled:
  top = tangle(top);
  goto *handlers[*code++];
halt:
  return top;
}

int main(int argc, char **argv) {
  unsigned char code[LENGTH];
  unsigned seed = argc > 1 ? (unsigned)atoi(argv[1]) : 0, sum = 0;
  for (int i = 0; i < LENGTH - 1; i++) {
    seed = seed * 1103515245 + 12345;
    code[i] = i % 3 == 0 ? PUSH : i % 3 == 1 ? ADD : (seed >> 16) % HALT;
  }
  code[LENGTH - 1] = HALT;
  for (unsigned round = 0; round < 2000; round++)
    sum = sum * 31 + run(code, round);
  printf("%u\n", sum);
}
