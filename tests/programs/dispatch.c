// Switches with a likely target that many cases share, a switch that seldom takes its default, and
// copies of small structures. Every input but 1 also brings the values that training never saw.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NOINLINE __attribute__((noinline))
#define LENGTH 4096

struct value {
  int64_t payload, tag;
};

static uint32_t sums[8];
static struct value stack[6];

NOINLINE static void scan(const signed char *kinds) {
  for (int at = 0; at < LENGTH; at++) {
    switch (kinds[at]) {
    case 2:
    case 4:
    case 7:
    case 9:
      sums[0] += at;
      break;
    case 1:
      sums[1] ^= sums[0];
      break;
    case 3:
      sums[2] *= 3;
      break;
    case 5:
      sums[3] -= sums[1];
      break;
    case -1:
      sums[4] += sums[2] >> 1;
      break;
    default:
      sums[5]++;
    }
  }
}

NOINLINE static void skip(const signed char *kinds) {
  for (int at = 0; at < LENGTH; at++) {
    switch (kinds[at]) {
    case 1:
      sums[6] += sums[7];
      break;
    case 3:
      sums[7] ^= at;
      break;
    case 5:
      sums[5] *= 5;
      break;
    case 8:
      sums[4] >>= 1;
      break;
    default:
      sums[0] += 3;
    }
  }
}

NOINLINE static void run(const unsigned char *code) {
  for (int at = 0; at < LENGTH; at++) {
    struct value *top = &stack[at & 3];
    switch (code[at]) {
    case 1:
      top->payload = at;
      break;
    case 2:
      memmove((char *)top + 1, (char *)stack + (at & 7), 15);
      top[1] = stack[sums[0]++ & 3];
      sums[1] += top[1].tag;
      break;
    case 3:
      top->tag ^= top[1].payload;
      break;
    case 4:
      ((char *)top)[2] = at;
      memmove(&top->tag, top, 24);
      break;
    case 5:
      sums[2] += top->payload;
      break;
    default:
      sums[3] += code[at];
    }
  }
}

int main(int argc, char **argv) {
  static signed char kinds[LENGTH];
  static unsigned char code[LENGTH];
  const int input = atoi(argv[1]);
  srand(input);
  for (int at = 0; at < LENGTH; at++) {
    const int is_new = input != 1 && at % 64 == 0;
    kinds[at] = is_new ? rand() % 80 - 8 : "2479247924792135"[rand() % 16] - '0';
    code[at] = is_new ? rand() : 1 + rand() % 5;
  }
  for (int round = 0; round < 100; round++) {
    scan(kinds), skip(kinds), run(code);
  }
  for (int at = 0; at < 8; at++) {
    printf("%u %ld\n", sums[at], (long)stack[at % 6].tag);
  }
}
