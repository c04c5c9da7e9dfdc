// Interpreters with computed goto. Nothing else calls `mix` or `record`.
#include "leaves.h"

#include <stdio.h>

#define NOINLINE __attribute__((noinline))

static const unsigned char program[] = {0, 1, 2, 0, 2, 1, 1, 3};
static volatile int start;

// Direct threading: the labels go from their table to memory, and the jumps take them from there.
NOINLINE long threaded(const unsigned char *code, long value) {
  static const void *const labels[] = {&&add, &&note, &&scale, &&stop};
  const void *volatile thread[sizeof program];
  for (unsigned k = 0; k < sizeof program; k++)
    thread[k] = labels[code[k]];
  const void *volatile *next = thread;
  long count = 1;
  goto **next++;
add:
  value += mix(value, count++);
  goto **next++;
note:
  record(value + count);
  goto **next++;
scale:
  value *= count;
  goto **next++;
stop:
  return value + count;
}

// No data holds these labels, so the jumps cannot be followed.
NOINLINE long by_offsets(const unsigned char *code, long value) {
  static const int offsets[] = {0, &&flip - &&add, &&flip - &&add, &&stop - &&add};
  const void *volatile next = &&add + offsets[*code++];
  goto *next;
add:
  check_alignment();
  value += 3;
flip:
  value ^= 9;
  next = &&add + offsets[*code++];
  if (value < 1000)
    goto *next;
stop:
  return value;
}

int main(void) {
  long result = threaded(program + start, 5);
  printf("%ld %ld %ld\n", result, recorded, by_offsets(program + start, 5));
}
