// Calls through pointers that training never makes, or hardly ever.
#include <stdio.h>

#define NOINLINE __attribute__((noinline))

struct stack {
  long count, room, sum;
  void (*grow)(struct stack *);
};

static void grow(struct stack *stack) {
  stack->room = 2 * stack->room + 1;
  printf("room for %ld\n", stack->room);
}

NOINLINE long weigh(long value) { return value * value + 1; }

NOINLINE void push(struct stack *stack, long value) {
  value = weigh(value);
  if (stack->count == stack->room)
    stack->grow(stack);
  stack->sum += value * stack->count++;
}

// The same call, but made on every other entry.
NOINLINE void push_often(struct stack *stack, long value) {
  value = weigh(value);
  if (value & 1)
    stack->grow(stack);
  stack->sum += value * stack->count++;
}

static void reset(struct stack *stack) { stack->room = 0; }

static long six(long a, long b, long c, long d, long e, long f) { return a + b * c + d * e - f; }
static long (*volatile to_six)(long, long, long, long, long, long) = six;

// The later arguments pass through untouched, so only the facts say that they are read.
NOINLINE long forward(long a, long b, long c, long d, long e, long f) {
  return to_six(a + 12345, b, c, d, e, f) + 1;
}

static int (*volatile to_printf)(const char *, ...) = printf;

NOINLINE int forward_floats(double a, double b) { return to_printf("%f %f\n", a, b) + 1; }

static __attribute__((naked)) long read_chain(void) { __asm__("mov (%r10), %rax; ret"); }
static long (*volatile to_read_chain)(void) = read_chain;

NOINLINE long with_chain(long *chain) {
  return __builtin_call_with_static_chain(to_read_chain(), chain + 1000) + 1;
}

int main(int count, char **words) {
  static void (*volatile hooks[])(struct stack *) = {grow, reset};
  struct stack rarely = {.grow = hooks[0]}, often = {.grow = hooks[1]};
  for (long k = 0; k < 100000 * count; k++) {
    push(&rarely, k % 7);
    push_often(&often, k % 8);
  }
  printf("%ld %ld %ld\n", rarely.sum, often.sum, forward(count, 2, 3, 4, 5, 6));
  static long chains[1001] = {[1000] = 9};
  printf("%ld\n", with_chain(chains) + forward_floats(count * 0.5, count * 1.5));
}
