// Exceptions through frames that lose their saves, and into landing pads that move.
#include "leaves.h"

#include <cstdio>
#include <stdexcept>
#include <string>

#define NOINLINE extern "C" __attribute__((noinline))

static volatile long seed = 7;

struct Noisy {
  long value;
  ~Noisy() { std::printf("unwinding %ld\n", value); }
};

NOINLINE __attribute__((noreturn)) void fail(long value) {
  throw std::runtime_error(std::to_string(value));
}

NOINLINE long throws(long a, long b, long c) {
  long first = mix(a, b + 1);
  long second = mix(b, c + 2);
  if (first % 3 == second % 2)
    fail(first + c);
  return first + second * c;
}

NOINLINE long cleans_up(long value) {
  Noisy outer{mix(value, value * 9)};
  long result = throws(value, value + 1, 3);
  Noisy inner{mix(result, value * 11)};
  return result + throws(value, value, 4);
}

NOINLINE long catches(long a, long b) {
  long kept = mix(a, b * 13);
  try {
    return cleans_up(a) + kept;
  } catch (const std::runtime_error &error) {
    std::printf("caught %s\n", error.what());
    return mix(kept, a * 17) + a * b;
  }
}

int main() {
  long a = seed * 3, b = seed * 5, c = seed * 11, d = seed * 13;
  for (long k = 0; k < seed; k++) {
    try {
      std::printf("%ld\n", catches(k, a) + throws(b, k, c));
    } catch (const std::exception &) {
      std::printf("still %ld %ld %ld %ld\n", a, b, c, d);
    }
  }
}
