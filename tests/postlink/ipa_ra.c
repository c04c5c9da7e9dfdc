// gcc sees that `inner` and `middle` leave most registers alone, and keeps values in those.
#include <stdio.h>

#define LOCAL static __attribute__((noinline, noclone))

static volatile long seed = 7;

// Saves rbx, though it has registers to spare. They are its caller's caller's.
LOCAL long inner(long value) {
  __asm__("lea 1(%0), %%rbx; imul %%rbx, %0" : "+r"(value) : : "rbx", "cc");
  return value;
}

// The same, but its only caller keeps nothing across it.
LOCAL long unconstrained(long value) {
  __asm__("lea 2(%0), %%rbx; imul %%rbx, %0" : "+r"(value) : : "rbx", "cc");
  return value;
}

LOCAL long middle(long value) { return inner(value) + 1; }

LOCAL long outer(void) {
  long a = seed, b = seed * 2, c = seed * 3, d = seed * 5, e = seed * 7, f = seed * 11;
  long g = seed * 13, h = seed * 17;
  long value = middle(seed);
  return (((((((value ^ a) * 3 ^ b) * 5 ^ c) * 7 ^ d) * 9 ^ e) * 11 ^ f) * 13 ^ g) * 15 ^ h;
}

int main(void) {
  printf("%ld\n", outer());
  printf("%ld\n", unconstrained(seed));
}
