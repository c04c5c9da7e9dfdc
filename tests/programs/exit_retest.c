// The callee knows on each way out what its callers then test: through a direct call, through a
// pointer, and through a global.
#include <stdio.h>
#include <stdlib.h>

#define NOINLINE __attribute__((noinline))

struct stream {
  const unsigned char *next, *end;
  unsigned refills;
};

static unsigned char text[64];
static int failed;
static volatile unsigned failures;

NOINLINE static int refill(struct stream *s) {
  s->next = text;
  return ++s->refills % 16 == 0 ? -1 : *s->next++;
}

NOINLINE static int next_byte(struct stream *s) {
  if (s->next < s->end)
    return *s->next++;
  return refill(s);
}

NOINLINE static unsigned digit(int c) {
  if (c < '0') {
    failed = 1;
    return ++text[63] & 1;
  }
  failed = 0;
  return c - '0';
}

NOINLINE static int never(struct stream *s) { return -(int)s->refills; }

int (*volatile readers[2])(struct stream *) = {next_byte, never};

int main(int argc, char **argv) {
  unsigned seed = argc > 1 ? atoi(argv[1]) : 1, sum = 0;
  for (int i = 0; i < 63; i++)
    text[i] = '0' - 1 + (seed = seed * 1103515245 + 12345) / 65536 % 11;
  struct stream s = {text, text + 63, 0};
  for (int round = 0; round < 1000; round++) {
    for (int c; (c = next_byte(&s)) != -1;) {
      unsigned value = digit(c);
      if (failed)
        failures++;
      // Being `noinline`, it joins its caller only if that tests its result.
      sum = sum * 3 + (value > 4);
    }
    int (*read)(struct stream *) = readers[round == 999];
    for (int c; (c = read(&s)) >= 0;)
      sum += c;
  }
  printf("%u\n", sum);
}
