// The bitcode that laneway inlines at a program's hot calls. See crates/llvm/shim/heap_paths.cpp.

#include "paths.h"

void *__laneway_inline_malloc(size_t size) { return allocate(size); }

void *__laneway_inline_calloc(size_t count, size_t size) { return allocate_zeroed(count, size); }

void *__laneway_inline_realloc(void *block, size_t size) { return resize(block, size); }

void __laneway_inline_free(void *block) { release(block); }

// The operator that the program called knows of new handlers and exceptions.
void *__laneway_inline_new(size_t size, void *(*operator_new)(size_t)) {
  void *block = take(size);
  return mi_likely(block != NULL) ? block : operator_new(size);
}
