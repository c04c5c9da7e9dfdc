// Every unusual way into and out of a function, each through one that postlink rewrites.
#define _GNU_SOURCE
#include "leaves.h"

#include <execinfo.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define NOINLINE __attribute__((noinline))

static jmp_buf escape;
static volatile long seed = 7;
static volatile sig_atomic_t handled;
_Thread_local long own = 5;

NOINLINE _Noreturn void leave(long value) {
  void *frames[64];
  printf("leaving with %ld from depth %d\n", value, backtrace(frames, 64));
  longjmp(escape, 1);
}

NOINLINE long jumps_out(long a, long b, long c) {
  long first = mix(a, b + 1);
  long second = mix(b, c + 2);
  check_alignment();
  if (first > 100)
    leave(first + c);
  return first + second * c;
}

NOINLINE long traces(long depth) {
  void *frames[64];
  long mixed = mix(depth, depth + 77);
  return depth == 0 ? backtrace(frames, 64) : traces(depth - 1) * 2 % mixed;
}

NOINLINE void on_signal(int number) {
  handled = (int)(mix(number, 9) + mix(number + 1, 8) + number);
}

NOINLINE void *in_thread(void *argument) {
  for (long k = 0; k < (long)argument; k++)
    own += mix(own, k) % 1000 + k;
  return (void *)own;
}

NOINLINE long switches(long selector, long value) {
  long mixed = mix(value, selector * 5);
  switch (selector) {
  case 0:
    return mix(mixed, 1) + value;
  case 1:
    return mix(value, 2) - mixed;
  case 2:
    record(mixed);
    return value ^ 2;
  case 3:
    return mix(mixed + value, 4) * 3;
  case 4:
    return mixed / (value | 1);
  case 5:
    return mixed << 3;
  default:
    return -1;
  }
}

NOINLINE long on_stack(long a, long b, long c, long d, long e, long f, long g, long h) {
  long first = mix(a + b + c + d, e);
  return mix(first + f, g) * g + h + f;
}

NOINLINE double variadic(int count, ...) {
  va_list arguments;
  va_start(arguments, count);
  double sum = 0;
  while (count-- > 0)
    sum += va_arg(arguments, double) * (double)mix(count, 3);
  va_end(arguments);
  return sum;
}

NOINLINE long with_array(long size, long value) {
  long fixed[8], sized[size];
  for (long k = 0; k < 8; k++)
    fixed[k] = sized[k % size] = mix(value + k, k);
  return fixed[value % 8] + sized[0] + value;
}

NOINLINE double spills(double a, double b, long value) {
  double product = a * (double)mix(value, 6);
  return product + b * (double)mix(value + 1, 7) + a;
}

int main(void) {
  long a = seed * 3, b = seed * 5, c = seed * 11;
  printf("%ld\n", jumps_out(a, b, c));
  if (!setjmp(escape))
    jumps_out(c, b, a);
  printf("%ld %ld %ld %ld\n", a, b, c, traces(seed));

  signal(SIGUSR1, on_signal);
  raise(SIGUSR1);
  pthread_t thread;
  void *result;
  pthread_create(&thread, NULL, in_thread, (void *)a);
  pthread_join(thread, &result);
  printf("%d %ld %ld\n", handled, (long)result, (long)in_thread((void *)b));

  for (long selector = 0; selector < seed; selector++)
    printf("%ld\n", switches(selector, a + selector));
  printf("%ld %ld\n", on_stack(a, b, c, a + 1, b + 1, c + 1, a + 2, b + 2), with_array(seed, a));
  printf("%f %f %ld\n", variadic(3, 1.5, 2.5, (double)a), spills(0.5, (double)b, c), recorded);
}
