// With the argument 1 nothing is thrown, so the handlers and the rare calls are cold. With others,
// exceptions pass between the hot and the cold parts of functions, in both directions.
#include <cstdio>
#include <cstdlib>

static unsigned unwound;

struct Guard {
  unsigned mark;
  ~Guard() { unwound = unwound * 3 + mark; }
};

__attribute__((noinline)) unsigned risky(unsigned x, unsigned mode) {
  if (mode > 1 && x % (mode + 5) == 0)
    throw x;
  return x * 7 + 1;
}

__attribute__((noinline)) unsigned passing(unsigned x, unsigned mode) {
  Guard guard{x};
  unsigned sum = risky(x, mode);
  if (mode > 2)
    sum += risky(sum, mode) * x;
  return sum + x;
}

__attribute__((noinline)) unsigned guarded(unsigned x, unsigned mode) {
  unsigned a = x * 3, b = x ^ 21;
  try {
    a += passing(x, mode);
    if (mode > 1)
      b += passing(a + b, mode);
  } catch (unsigned thrown) {
    return thrown + a * b;
  }
  return a + b;
}

int main(int, char **argv) {
  unsigned sum = 0, mode = std::atoi(argv[1]);
  for (unsigned i = 0; i < 5000; i++)
    sum = sum * 5 + guarded(i, mode);
  std::printf("%u %u\n", sum, unwound);
}
