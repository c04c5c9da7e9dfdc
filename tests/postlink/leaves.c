#include "leaves.h"

#include <stdint.h>

long recorded;

long mix(long value, long unused) {
  (void)unused;
  return value * 3 + 1;
}

long record(long value) {
  recorded += value;
  return (value ^ 0x5555) * 9;
}

void check_alignment(void) {
  if ((uintptr_t)__builtin_frame_address(0) % 16 != 0)
    __builtin_trap();
}
