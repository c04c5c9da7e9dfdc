// A field and a pair of variables are each tested twice, with stores and other branches between.
#include <stdio.h>
#include <stdlib.h>

struct account {
  int audited;
  unsigned history[8], notes;
};

__attribute__((noinline)) static unsigned settle(struct account *a, unsigned owed, unsigned held) {
  unsigned fee = 0;
  if (a->audited)
    a->history[0] += owed, a->notes++;
  if (owed > held)
    fee = owed / held, a->history[1] ^= fee;
  fee += (owed ^ owed >> 7) * 2654435761u;
  a->history[2] += fee ^ fee >> 11;
  a->history[3] ^= fee * 33 + a->history[2];
  a->history[4] += a->history[3] >> 3;
  if (held < owed)
    a->history[5] += fee % held;
  if (a->audited)
    a->history[6] += fee % (owed | 1);
  return fee;
}

int main(int argc, char **argv) {
  static struct account accounts[4] = {{1}, {0}, {1}, {1}};
  unsigned seed = argc > 1 ? atoi(argv[1]) : 1, sum = 0;
  for (int i = 0; i < 1000000; i++) {
    seed = seed * 1103515245 + 12345;
    sum += settle(&accounts[seed >> 30], seed >> 8 & 255, (seed >> 16 & 255) + 1);
  }
  printf("%u %u\n", sum, accounts[0].history[5] + accounts[2].history[6] + accounts[1].history[4]);
}
