// A threaded interpreter that runs four scripts. With the argument 1, CLEAR is followed by MIX in
// all of them. With 3 it is in the first, and the others lack both. With 2 anything follows it.
#include <stdio.h>
#include <stdlib.h>

enum { CLEAR, MIX, ADD, FLIP, SCALE, FOLD, HALT, LENGTH = 600 };

volatile unsigned sink;

__attribute__((noinline)) static unsigned run(const unsigned char *code, unsigned a) {
  static const void *const handlers[] = {&&clear, &&mix, &&add, &&flip, &&scale, &&fold, &&halt};
  unsigned b = 1;
  goto *handlers[*code++];
clear:
  b = 0;
  sink = a;
  goto *handlers[*code++];
mix:
  a += ((((b * b + 7) * b + 3) ^ (b >> 3)) * (b | 9) + (b << 4)) * ((b ^ 85) * b + 11);
  a += (b * 77 >> 5) + b / 3 + b % 7;
  goto *handlers[*code++];
add:
  b += a;
  goto *handlers[*code++];
flip:
  a ^= b >> 1;
  goto *handlers[*code++];
scale:
  a = a * 5 + 1;
  goto *handlers[*code++];
fold:
  b ^= a >> 3;
  goto *handlers[*code++];
halt:
  return a;
}

int main(int argc, char **argv) {
  const int mode = argc > 1 ? atoi(argv[1]) : 1;
  unsigned char code[LENGTH];
  unsigned seed = 1, sum = 0;
  for (int script = 0; script < 4; script++) {
    const int has_pairs = mode == 1 || script == 0;
    for (int i = 0; i < LENGTH - 1; i++) {
      seed = seed * 1103515245 + 12345;
      const unsigned any = seed >> 16;
      code[i] = mode == 2 ? any % HALT : has_pairs && i % 4 <= MIX ? i % 4 : ADD + any % 4;
    }
    code[LENGTH - 1] = HALT;
    for (unsigned round = 0; round < 4000; round++)
      sum = sum * 31 + run(code, round);
  }
  printf("%u\n", sum);
}
