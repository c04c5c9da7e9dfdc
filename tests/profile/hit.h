// Marks a line that finished paths must pass exactly `count` times.
#define HIT(count) __asm__ volatile("# %0" ::"i"(__LINE__))
#define KEEP __attribute__((noinline))

// 2 to the power of 24 paths, which are too many for an array.
#define STEP(x, bit)                                                                               \
  if ((x) >> (bit) & 1)                                                                            \
  __asm__ volatile("# %0" ::"i"(bit))
#define FOUR(x, bit)                                                                               \
  STEP(x, bit);                                                                                    \
  STEP(x, bit + 1);                                                                                \
  STEP(x, bit + 2);                                                                                \
  STEP(x, bit + 3)
#define MANY_PATHS(x)                                                                              \
  FOUR(x, 0);                                                                                      \
  FOUR(x, 4);                                                                                      \
  FOUR(x, 8);                                                                                      \
  FOUR(x, 12);                                                                                     \
  FOUR(x, 16);                                                                                     \
  FOUR(x, 20)
