// Every way that C has of passing control.
#include "hit.h"
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

static volatile int ten = 10;

KEEP static void irreducible(int n) {
  if (n & 1)
    goto second;
first:
  HIT(21);
  n--;
second:
  HIT(26);
  if (n-- > 1)
    goto first;
}

KEEP static void interpret(const volatile char *code, int skip) {
  static const void *const handlers[] = {&&add, &&twice, &&stop};
  if (skip)
    goto twice;
  goto *handlers[(int)*code++];
twice:
  HIT(25);
add:
  HIT(55);
  goto *handlers[(int)*code++];
stop:
  HIT(10);
}

KEEP static void assembly_loop(int n) {
again:
  HIT(55);
  n--;
  __asm__ goto("testl %0, %0; jns %l1" ::"r"(n) : "cc" : again);
  HIT(10);
}

KEEP static int odd(int n);
KEEP static int even(int n) {
  HIT(500001);
  if (n == 0)
    return 1;
  __attribute__((musttail)) return odd(n - 1);
}
KEEP static int odd(int n) {
  HIT(500000);
  if (n == 0)
    return 0;
  __attribute__((musttail)) return even(n - 1);
}

// The stack holds these only as long as the compiler turns their calls into jumps.
static int ping(int n);
static int (*volatile threaded)(int) = ping;
KEEP static int pong(int n) {
  HIT(1000000);
  return n == 0 ? 0 : threaded(n - 1);
}
static int ping(int n) { return n == 0 ? 1 : pong(n - 1); }

KEEP static int fibonacci(int n) {
  HIT(177);
  return n < 2 ? n : fibonacci(n - 1) ^ fibonacci(n - 2) * 3;
}

static jmp_buf back;
KEEP static void jump_if(int wanted) {
  if (wanted) {
    HIT(5);
    longjmp(back, 1);
  }
}
KEEP static void jumps(int n) {
  HIT(10);
  if (setjmp(back)) {
    HIT(5);
    return;
  }
  for (int i = 0; i < ten; i++)
    jump_if(n & 1 && i == 3);
}

static int compare(const void *left, const void *right) {
  HIT(11);
  return *(const int *)left - *(const int *)right;
}
static int (*volatile comparison)(const void *, const void *) = compare;
static int (*volatile library)(int) = abs;

__attribute__((naked)) static int seven(void) { __asm__("movl $7, %eax; ret"); }

static int chosen(void) {
  HIT(1);
  return 3;
}
static int (*resolve(void))(void) { return ten ? chosen : seven; }
int resolved(void) __attribute__((ifunc("resolve")));

static void earliest(void) { HIT(1); }
__attribute__((used, section(".preinit_array"))) static void (*const preinit)(void) = earliest;
__attribute__((constructor)) static void early(void) { HIT(1); }
__attribute__((destructor)) static void late(void) { HIT(1); }

int main(void) {
  int sum = even(ten * 100000) + ping(ten * 200000) + fibonacci(ten) + seven() + resolved();
  for (int i = 0; i < ten; i++) {
    irreducible(i);
    interpret("\0\1\0\1\0\2", i & 1);
    assembly_loop(i);
    jumps(i);
    sum += comparison(&i, &sum) % 3 + library(-i);
  }
  int pair[] = {sum, 1};
  qsort(pair, 2, sizeof *pair, compare);
  printf("%d %d\n", pair[0], pair[1]);
  HIT(1);
  exit(0);
}
