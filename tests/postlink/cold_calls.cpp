// Values that live across calls to `rare`, and to others that the test calls cold.
#include "leaves.h"

#include <csetjmp>
#include <cstdio>
#include <cstdlib>

#define FUNCTION extern "C" __attribute__((noinline))
#define SELDOM(condition) __builtin_expect(condition, 0)

static volatile long seed = 7;
static std::jmp_buf again;

__attribute__((always_inline)) static inline void overwrite_registers() {
  asm volatile("mov $-1, %%rcx; mov %%rcx, %%rdx; mov %%rcx, %%rsi; mov %%rcx, %%rdi;"
               "mov %%rcx, %%r8; mov %%rcx, %%r9; mov %%rcx, %%r10; mov %%rcx, %%r11" ::
                   : "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11");
}

FUNCTION long rare(long value) {
  check_alignment();
  std::printf("rare %ld\n", value);
  overwrite_registers();
  if (value == 5)
    throw value;
  return value + 2;
}

FUNCTION void rare_eight(long a, long b, long c, long d, long e, long f, long g, long h) {
  check_alignment();
  recorded += a + b + c + d + e + f + 3 * g + 5 * h;
  overwrite_registers();
}

FUNCTION long one_value(long a, long b) {
  long kept = mix(a, 0) + b;
  long other = mix(b, 0);
  if (SELDOM(a % 4 == 1))
    other += rare(a);
  return kept * other;
}

FUNCTION long stack_arguments(long a, long b) {
  long kept = mix(a, 0) + b;
  if (SELDOM(a % 4 == 2))
    rare_eight(1, 2, 3, 4, 5, 6, kept, 8);
  volatile long local = kept, other = a;
  return mix(local, 0) * kept + b + other;
}

FUNCTION long catches(long a, long b) {
  volatile long local = b, other = a;
  long kept = mix(a, 0) + local;
  try {
    if (SELDOM(a % 4 == 1))
      rare(a);
  } catch (long thrown) {
    std::printf("caught %ld\n", thrown);
    std::exit(std::printf("%ld\n", recorded) < 0);
  }
  return mix(other, 0) * kept;
}

// Its lone push aligns the stack for `exit` alone.
FUNCTION long may_exit(long a) {
  long sum = mix(a, 0);
  if (SELDOM(sum < 0))
    std::exit(1);
  return sum + a;
}

FUNCTION void jump_back() { std::longjmp(again, 1); }

// As gcc and clang would not write it: rbx has to last until `setjmp` returns for the second time.
extern "C" long returns_twice(long value, std::jmp_buf buffer);
asm(".p2align 6; .type returns_twice, @function; returns_twice: .cfi_startproc\n"
    "push %rbx; .cfi_def_cfa_offset 16; .cfi_offset %rbx, -16\n"
    "mov %rdi, %rbx; test %rdi, %rdi; jz 1f\n"
    "mov %rsi, %rdi; call _setjmp@plt; test %eax, %eax; jz 2f\n"
    "1: mov %rbx, %rax; pop %rbx; .cfi_def_cfa_offset 8; ret\n"
    "2: .cfi_def_cfa_offset 16; call jump_back\n"
    ".fill 24, 1, 0xcc; .cfi_escape 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0\n"
    ".cfi_endproc; .size returns_twice, . - returns_twice");

// The address of its jump table lives across the cold call.
extern "C" long keeps_table(long value);
asm(".p2align 6; .type keeps_table, @function; keeps_table: .cfi_startproc\n"
    "push %rbx; .cfi_def_cfa_offset 16; .cfi_offset %rbx, -16\n"
    "lea 4f(%rip), %rbx; mov %rdi, %rax; test %rdi, %rdi; jnz 1f; call rare\n"
    "1: and $1, %eax; movslq (%rbx, %rax, 4), %rax; add %rbx, %rax; jmp *%rax\n"
    "2: mov $10, %eax; pop %rbx; .cfi_def_cfa_offset 8; ret\n"
    "3: .cfi_def_cfa_offset 16; mov $20, %eax; pop %rbx; .cfi_def_cfa_offset 8; ret\n"
    ".fill 24, 1, 0xcc; .cfi_escape 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0\n"
    ".cfi_endproc; .size keeps_table, . - keeps_table\n"
    ".pushsection .rodata; .p2align 2; 4: .long 2b - 4b, 3b - 4b; .popsection");

int main() {
  long a = seed * 3, b = seed * 5, c = seed * 11;
  std::printf("%ld\n", returns_twice(a, again));
  std::printf("%ld\n", keeps_table(0) * keeps_table(a));
  for (long k = 0; k < seed; k++) {
    try {
      std::printf("%ld\n", one_value(k, a) + stack_arguments(k, b) + may_exit(k));
    } catch (long) {
      std::printf("still %ld %ld %ld\n", a, b, c);
    }
  }
  for (long k = 0; k < seed; k++)
    std::printf("%ld\n", catches(k, c));
}
