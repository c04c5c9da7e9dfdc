// The other half: it weighs nested lists of digits, as often as its second argument says.
#include <cstdio>
#include <cstdlib>

extern "C" int width(long value);
extern "C" int kind_of(int letter);

volatile long seen;

static long list(const char *&text, bool loud) {
  long sum = 0;
  while (*text != '\0') {
    const int kind = kind_of(*text++);
    if (kind == 3) {
      break;
    }
    if (kind == 0) {
      throw text[-1];
    }
    sum += kind == 2 ? 3 * list(text, !loud) : width(sum + text[-1]);
  }
  return sum;
}

__attribute__((noinline)) static long mix(long sum, long round) {
  const bool odd = (round & 1) != 0;
  if (odd) {
    seen = sum;
  }
  seen = round;
  if (odd) {
    seen = sum + round;
  }
  return sum * 31 % 1000003 + seen;
}

int main(int, char **arguments) {
  try {
    long sum = 0;
    for (long round = atol(arguments[2]); round > 0; round--) {
      const char *text = arguments[1];
      sum = mix(sum + list(text, false), round);
    }
    printf("%ld\n", sum);
  } catch (char letter) {
    printf("unexpected %c\n", letter);
  }
}
