// The handler of `guarded` is on a hot path to its return, and has a cold path of its own.
#include <cstdio>
#include <cstdlib>

__attribute__((noinline)) void risky(int x) {
  if (x & 1)
    throw x;
}

__attribute__((noinline)) int guarded(int x, int rare) {
  try {
    risky(x);
    return 1;
  } catch (...) {
  }
  if (x == rare) {
    for (int i = 0; i < rare; i += 100)
      std::printf("%d %d\n", i, x * i);
    std::printf("%d %d\n", x / 3, x / 7);
  }
  return 2;
}

int main(int, char **argv) {
  int sum = 0;
  for (int i = 0; i < 1000; i++)
    sum += guarded(i, 2999 - 1000 * std::atoi(argv[1]));
  std::printf("%d\n", sum);
}
