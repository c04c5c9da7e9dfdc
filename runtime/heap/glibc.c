// Settings and huge pages for glibc's own allocator. The link wraps the program's calls in these.

#define _GNU_SOURCE
#include <errno.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>

#define HIDDEN __attribute__((visibility("hidden")))

#define PAGE_BYTES ((uintptr_t)4 << 10)
#define HUGE_PAGE_BYTES ((uintptr_t)2 << 20)
// The heap grows by this much at a time, so that most of it is advised before it is touched.
#define STEP_BYTES (16 << 20)
// Smaller blocks come from the heap, where their pages serve again. glibc allows no more.
#define MAPPED_BYTES (32 << 20)
// So much may lie free at the top of the heap before it goes back to the kernel.
#define TRIM_BYTES (2 * MAPPED_BYTES)

extern char *__curbrk;
// See huge_pages.c.
extern HIDDEN const char __laneway_huge_pages __attribute__((weak));

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *block, size_t size);
int __real_posix_memalign(void **result, size_t alignment, size_t size);

// The end of the heap when it was last advised.
static _Atomic(char *) known_end;

static void start(void) {
  mallopt(M_TOP_PAD, STEP_BYTES);
  mallopt(M_MMAP_THRESHOLD, MAPPED_BYTES);
  mallopt(M_TRIM_THRESHOLD, TRIM_BYTES);
}

// This runs before the constructors of shared libraries, so any setting of the program's comes
// later.
static void (*const starter)(void) __attribute__((used, section(".preinit_array"))) = start;

static void advise(uintptr_t from, uintptr_t to) {
  from &= -PAGE_BYTES;
  if (from < to) {
    const int error = errno;
    madvise((void *)from, to - from, MADV_HUGEPAGE);
    errno = error;
  }
}

static __attribute__((noinline)) void *advise_growth(void *block, size_t size) {
  char *end = __curbrk;
  char *earlier = atomic_exchange(&known_end, end);
  if (block == NULL || &__laneway_huge_pages == NULL) {
    return block;
  }
  if (size >= MAPPED_BYTES) {
    // Advice for a part would split the mapping, which realloc could then no longer move.
    advise((uintptr_t)block, (uintptr_t)block + malloc_usable_size(block));
  }
  // A heap that would not fill one huge page has none.
  const uintptr_t first = (uintptr_t)block + (size < HUGE_PAGE_BYTES ? HUGE_PAGE_BYTES : 0);
  if (end != earlier && (earlier != NULL || (char *)block < end)) {
    advise(earlier != NULL ? (uintptr_t)earlier : first, (uintptr_t)end);
  }
  return block;
}

HIDDEN void *__laneway_note_block(void *block, size_t size) {
  const char *known = atomic_load_explicit(&known_end, memory_order_relaxed);
  return __curbrk != known || size >= MAPPED_BYTES ? advise_growth(block, size) : block;
}

HIDDEN void *__wrap_malloc(size_t size) { return __laneway_note_block(__real_malloc(size), size); }

HIDDEN void *__wrap_calloc(size_t count, size_t size) {
  return __laneway_note_block(__real_calloc(count, size), count * size);
}

HIDDEN void *__wrap_realloc(void *block, size_t size) {
  return __laneway_note_block(__real_realloc(block, size), size);
}

HIDDEN int __wrap_posix_memalign(void **result, size_t alignment, size_t size) {
  const int error = __real_posix_memalign(result, alignment, size);
  if (error == 0) {
    __laneway_note_block(*result, size);
  }
  return error;
}
