// Unwinds the stack at every instruction of a call, and checks what the unwinder makes of the
// caller's registers.
#include "leaves.h"

#include <signal.h>
#include <stdio.h>
#include <unwind.h>

// Calls `function` one instruction at a time, with 100 + N in the register of DWARF number N.
long step_through(long a, long b, long c, long (*function)(long, long, long));
extern const char stepped[];
__asm__(
    ".globl step_through, stepped\n"
    "step_through: push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15; push %rax\n"
    "mov $103, %ebx; mov $106, %ebp; mov $112, %r12d; mov $113, %r13d; mov $114, %r14d\n"
    "mov $115, %r15d; pushf; orq $0x100, (%rsp); popf; call *%rcx\n"
    "stepped: pushf; andq $~0x100, (%rsp); popf\n"
    "pop %rcx; pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx; ret\n");

static volatile int steps, right, done;

static _Unwind_Reason_Code check_frame(struct _Unwind_Context *context, void *unused) {
  static const int saved[] = {3, 6, 12, 13, 14, 15};
  int is_interrupted;
  if (_Unwind_GetIPInfo(context, &is_interrupted) != (_Unwind_Ptr)stepped)
    return _URC_NO_REASON;
  int same = 1;
  for (int k = 0; k < 6; k++)
    same &= _Unwind_GetGR(context, saved[k]) == 100u + saved[k];
  right += same;
  done = is_interrupted;
  return _URC_END_OF_STACK;
}

static void on_step(int number) {
  if (!done) {
    steps++;
    _Unwind_Backtrace(check_frame, NULL);
  }
}

long stepped_loop(long a, long b, long c) {
  long sum = mix(a, b * 7);
  for (long k = 0; k < c; k++) {
    sum += mix(sum % 100, k) ^ b;
    if (sum % 3 == 0)
      record(sum + a);
  }
  return sum * a + b;
}

// The test calls `seldom` cold.
__attribute__((noinline)) long seldom(long value) {
  __asm__ volatile("xor %%ecx, %%ecx; xor %%edx, %%edx; xor %%esi, %%esi; xor %%r8d, %%r8d;"
                   "xor %%r9d, %%r9d; xor %%r10d, %%r10d; xor %%r11d, %%r11d" ::
                       : "rcx", "rdx", "rsi", "r8", "r9", "r10", "r11");
  return mix(value + 1, 0) + 1;
}

long stepped_cold(long a, long b, long c) {
  long kept = mix(a, 0) + b;
  long other = mix(c, 0);
  if (__builtin_expect(kept & 1, 0))
    other += seldom(a);
  return kept * other;
}

int main(void) {
  signal(SIGTRAP, on_step);
  long result = step_through(3, 5, 7, stepped_loop);
  done = 0;
  result += step_through(3, 5, 7, stepped_cold);
  printf("%ld %s\n", result, steps > 50 && right == steps ? "unwinds everywhere" : "lost");
}
