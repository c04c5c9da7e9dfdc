// C++'s plain new and delete, which spare the program and its libraries the way through libstdc++.
// The other forms stay the library's, and call these or the C functions.

#include "paths.h"

typedef void (*new_handler)(void);
new_handler get_new_handler(void) __asm__("_ZSt15get_new_handlerv");
_Noreturn void throw_bad_alloc(void) __asm__("_ZSt17__throw_bad_allocv");

static __attribute__((noinline)) void *allocate_or_throw(size_t size) {
  for (;;) {
    void *block = __laneway_allocate(size);
    if (block != NULL) {
      return block;
    }
    const new_handler handler = get_new_handler();
    if (handler == NULL) {
      throw_bad_alloc();
    }
    handler();
  }
}

void *_Znwm(size_t size) {
  void *block = take(size);
  return mi_likely(block != NULL) ? block : allocate_or_throw(size);
}

void _ZdlPv(void *block) { release(block); }

// The size is not trusted: programs pass wrong ones, which libstdc++ ignores.
void _ZdlPvm(void *block, size_t size) {
  (void)size;
  release(block);
}

void *_Znam(size_t) __attribute__((alias("_Znwm")));
void _ZdaPv(void *) __attribute__((alias("_ZdlPv")));
void _ZdaPvm(void *, size_t) __attribute__((alias("_ZdlPvm")));
