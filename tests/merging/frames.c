// Hot functions with buffers, which must not become part of their callers' frames.
#include <stdio.h>
#include <stdlib.h>

int page(long value), line(long value), sized(long value, int size), small(long value);
int half(long value), other_half(long value);

#if PART == 0
extern long (*volatile next)(long);
volatile long sink;

long indirect(long depth) { return depth == 0 ? 0 : page(1) + (sink = next(depth - 1)); }
long (*volatile next)(long) = indirect;

long direct(long depth) { return depth == 0 ? 0 : line(1) * small(1) + (sink = direct(depth - 1)); }
long varying(long depth) { return depth == 0 ? 0 : sized(1, 900) + (sink = varying(depth - 1)); }

int main(int argc, char **argv) {
  long depth = argc > 1 ? atol(argv[1]) : 5, sums[4];
  for (int round = argc > 1 ? 1 : 2000; round > 0; round--) {
    sums[0] = next(depth), sums[1] = direct(depth), sums[2] = varying(depth);
    sums[3] = half(1) + other_half(1);
  }
  printf("%ld %ld %ld %ld\n", sums[0], sums[1], sums[2], sums[3]);
}
#else
#define WIDTH(size)                                                                                \
  char text[size];                                                                                 \
  return snprintf(text, size, "%ld", value)

int page(long value) { WIDTH(4096); }
int line(long value) { WIDTH(200); }
int small(long value) { WIDTH(24); }
int sized(long value, int size) { WIDTH(size); }
int half(long value) { WIDTH(600000); }
__attribute__((noinline)) int other_half(long value) { WIDTH(600000); }
#endif
