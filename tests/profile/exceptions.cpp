// Exceptions that are caught, rethrown, thrown by a library, and passed through frames.
#include "hit.h"
#include <cstdio>
#include <stdexcept>
#include <string>

static volatile int twelve = 12;

struct Guard {
  KEEP ~Guard() { HIT(12); }
};

KEEP static int inner(int n) {
  for (int i = 0; i < n; i++)
    HIT(66);
  if (n % 3 == 0) {
    HIT(4);
    throw std::runtime_error("three");
  }
  return n;
}

KEEP static int without_cleanup(int n) { return inner(n) + 1; }

KEEP static int with_cleanup(int n) {
  const Guard guard;
  return without_cleanup(n) + std::stoi(n % 3 == 1 ? "no number" : "5");
}

KEEP static int rethrows(int n) {
  try {
    return with_cleanup(n);
  } catch (const std::invalid_argument &) {
    HIT(4);
    throw;
  }
}

int main() {
  int sum = 0;
  for (int i = 0; i < twelve; i++) {
    try {
      sum += rethrows(i);
      HIT(4);
    } catch (const std::runtime_error &) {
      HIT(4);
    } catch (...) {
      HIT(4);
    }
  }
  std::printf("%d\n", sum);
}
