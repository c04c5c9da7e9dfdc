// System calls and strings without the C library, whose functions the program may have replaced
// with instrumented ones, and whose errno belongs to the program.

#ifndef LANEWAY_SYSTEM_H
#define LANEWAY_SYSTEM_H

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/syscall.h>

// Returns minus the error number on failure.
static inline long system_call(long number, long a, long b, long c, long d, long e, long f) {
  register long fourth __asm__("r10") = d;
  register long fifth __asm__("r8") = e;
  register long sixth __asm__("r9") = f;
  __asm__ volatile("syscall"
                   : "+a"(number)
                   : "D"(a), "S"(b), "d"(c), "r"(fourth), "r"(fifth), "r"(sixth)
                   : "rcx", "r11", "memory");
  return number;
}

#define CALL_PADDED(name, a, b, c, d, e, f, ...)                                                   \
  system_call(SYS_##name, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
#define CALL(name, ...) CALL_PADDED(name, __VA_ARGS__, 0, 0, 0, 0, 0, 0)

// What a program is about to give up: its rights to files, or system calls that may then kill it.
// Keep this in step with shim/confinement.cpp.
enum confinement { UNCONFINED, UNPRIVILEGED, FILTERED };

// Maps `file` from `offset`, or fresh memory if it is negative. Returns null on failure.
static inline void *map_part(size_t size, long file, uint64_t offset) {
  const int flags = file < 0 ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED;
  const long address = CALL(mmap, 0, size, PROT_READ | PROT_WRITE, flags, file, offset);
  return address < 0 ? NULL : (void *)address;
}

static inline void *map(size_t size, long file) { return map_part(size, file, 0); }

// Returns the mask to restore.
static inline uint64_t block_signals(void) {
  const uint64_t all = UINT64_MAX;
  uint64_t before = 0;
  CALL(rt_sigprocmask, SIG_SETMASK, &all, &before, sizeof all);
  return before;
}

static inline void restore_signals(uint64_t mask) {
  CALL(rt_sigprocmask, SIG_SETMASK, &mask, 0, sizeof mask);
}

static inline bool same_bytes(const void *left, const void *right, size_t size) {
  for (size_t at = 0; at < size; at++) {
    if (((const char *)left)[at] != ((const char *)right)[at]) {
      return false;
    }
  }
  return true;
}

// A string in a buffer. What does not fit is left off.
struct text {
  char *bytes;
  size_t capacity;
  size_t length;
};

#define TEXT(buffer) ((struct text){buffer, sizeof(buffer), 0})

static inline void append(struct text *text, const char *more) {
  while (*more != '\0' && text->length + 1 < text->capacity) {
    text->bytes[text->length++] = *more++;
  }
  text->bytes[text->length] = '\0';
}

static inline void append_number(struct text *text, uint64_t number) {
  if (number >= 10) {
    append_number(text, number / 10);
  }
  append(text, (char[]){(char)('0' + number % 10), '\0'});
}

#endif
