// The fast paths of mimalloc, in a form that keeps its meaning when it is inlined into a program.
//
// LLVM takes the allocator's state for memory that no code of the program can reach, so every
// access to it is volatile. A fiber may move between threads, so the thread is asked for anew each
// time.

#pragma once

#include <mimalloc.h>
#include <mimalloc/internal.h>

#define HIDDEN __attribute__((visibility("hidden")))
#define INLINE static inline __attribute__((always_inline))
#define VOLATILE(place) (*(volatile __typeof__(place) *)&(place))

// glibc aligns every block to this, however small it is.
#define LEAST_BYTES 16

extern HIDDEN mi_page_t ***volatile __laneway_page_map;

// They return null only for lack of memory, and change errno only then.
HIDDEN void *__laneway_allocate(size_t size);
HIDDEN void *__laneway_allocate_zeroed(size_t count, size_t size);
HIDDEN void *__laneway_resize(void *block, size_t size);
HIDDEN void __laneway_release(void *block);

// Returns null if the slow path is needed.
INLINE void *take(size_t size) {
  if (mi_unlikely(size > MI_SMALL_SIZE_MAX)) {
    return NULL;
  }
  mi_theap_t *heap = NULL;
  __asm__ volatile("movq %%fs:__laneway_thread_heap@tpoff, %0" : "=r"(heap));
  const size_t words = _mi_wsize_from_size(size < LEAST_BYTES ? LEAST_BYTES : size);
  mi_page_t *page = VOLATILE(heap->pages_free_direct[words]);
  mi_block_t *block = VOLATILE(page->free);
  if (mi_unlikely(block == NULL)) {
    return NULL;
  }
  // In this order, a fork by another thread can leak the block, but cannot find too few in use.
  VOLATILE(page->used)++;
  VOLATILE(page->free) = (mi_block_t *)VOLATILE(block->next);
  return block;
}

// Null if the block is not mimalloc's.
INLINE mi_page_t *page_of(const void *block) {
  size_t within = 0;
  mi_page_t **pages = VOLATILE(__laneway_page_map[_mi_page_map_index(block, &within)]);
  return mi_likely(pages != NULL) ? VOLATILE(pages[within]) : NULL;
}

// Returns false if the slow path is needed.
INLINE bool give_to(mi_page_t *page, void *block) {
  mi_threadid_t thread = 0;
  // No access to the block may sink below this, whatever its type: the next owner may have another.
  __asm__ volatile("movq %%fs:0, %0" : "=r"(thread) : "r"(block) : "memory");
  if (mi_unlikely(page == NULL || *(volatile mi_threadid_t *)&page->xthread_id != thread)) {
    return false;
  }
  const uint16_t used = VOLATILE(page->used) - 1;
  if (mi_unlikely(used == 0) && VOLATILE(page->retire_expire) == 0) {
    return false;
  }
  // mimalloc would put it on a second list. On this one it is used next, while it is in the cache.
  VOLATILE(((mi_block_t *)block)->next) = (mi_encoded_t)VOLATILE(page->free);
  VOLATILE(page->free_is_zero) = false;
  VOLATILE(page->free) = block;
  VOLATILE(page->used) = used;
  return true;
}

INLINE void *allocate(size_t size) {
  void *block = take(size);
  return mi_likely(block != NULL) ? block : __laneway_allocate(size);
}

INLINE void *allocate_zeroed(size_t count, size_t size) {
  size_t total = 0;
  void *block = __builtin_mul_overflow(count, size, &total) ? NULL : take(total);
  return mi_likely(block != NULL) ? __builtin_memset(block, 0, total)
                                  : __laneway_allocate_zeroed(count, size);
}

INLINE void *resize(void *block, size_t size) {
  return block == NULL ? allocate(size) : __laneway_resize(block, size);
}

INLINE void release(void *block) {
  if (block != NULL && mi_unlikely(!give_to(page_of(block), block))) {
    __laneway_release(block);
  }
}
