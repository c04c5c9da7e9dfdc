// glibc's allocation functions, with glibc's behaviour at their edges, on top of mimalloc.

#define _GNU_SOURCE
#include "embedded.h"

#include "fork_gate.h"
#include "paths.h"

#include <dlfcn.h>
#include <malloc.h>

#define ALIAS(name) __attribute__((alias(#name)))

// A static program has no other allocator to look for.
#pragma weak dlsym

// The licence goes wherever the code goes.
__asm__(".pushsection .mimalloc.license, \"R\", @progbits\n"
        ".incbin \"../LICENSE\"\n"
        ".popsection");

extern mi_page_t ***volatile __laneway_page_map ALIAS(_mi_page_map);
extern HIDDEN __thread mi_theap_t *__laneway_thread_heap ALIAS(__mi_theap_default);

// See huge_pages.c.
extern HIDDEN const char __laneway_huge_pages __attribute__((weak));

#define HUGE_PAGE_BYTES (2 * MI_MiB)
// A block that shrinks moves only if that frees more than half of it, and this much besides.
#define TOLERATED_BYTES 32
// From this size on, a request must be one that the kernel would have granted to glibc.
#define DOUBTFUL_BYTES MI_GiB

static int advise(void *start, size_t size, int advice) {
  static atomic_bool has_arena;
  if (advice != MADV_HUGEPAGE) {
    return madvise(start, size, advice);
  }
  if (&__laneway_huge_pages == NULL || size < MI_ARENA_MIN_SIZE) {
    return 0;
  }
  // A heap that would not fill one huge page has none.
  const size_t spared = atomic_exchange(&has_arena, true) ? 0 : HUGE_PAGE_BYTES;
  return madvise((char *)start + spared, size - spared, advice);
}

static void (*end_thread)(void *);

static void end_thread_inside_gate(void *heap) {
  const bool has_entered = enter_gate();
  end_thread(heap);
  leave_gate(has_entered);
}

static int create_key(pthread_key_t *key, void (*destructor)(void *)) {
  end_thread = destructor;
  return pthread_key_create(key, end_thread_inside_gate);
}

static void start(void) {
  const int error = errno;
  struct rlimit space;
  struct rlimit data;
  getrlimit(RLIMIT_AS, &space);
  getrlimit(RLIMIT_DATA, &data);
  if (space.rlim_cur != RLIM_INFINITY || data.rlim_cur != RLIM_INFINITY) {
    mi_option_set(mi_option_arena_reserve, MI_ARENA_MIN_SIZE / MI_KiB);
  }
  _mi_auto_process_init();
  // It reads files for this, which a program may later forbid itself.
  _mi_os_numa_node_count();
  guard_forks();
  errno = error;
}

// This runs before the constructors of shared libraries.
static void (*const starter)(void) __attribute__((used, section(".preinit_array"))) = start;

// mimalloc reserves addresses without asking for memory, which succeeds for nearly any size.
static bool can_be_had(size_t size) {
  if (size < DOUBTFUL_BYTES) {
    return true;
  }
  void *trial = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return trial != MAP_FAILED && munmap(trial, size) == 0;
}

// `alignment` is a power of two.
INLINE void *obtain(size_t size, size_t alignment, bool is_zeroed) {
  const int error = errno;
  void *block = NULL;
  if (can_be_had(size)) {
    const bool has_entered = enter_gate();
    size = size < LEAST_BYTES ? LEAST_BYTES : size;
    block = alignment > LEAST_BYTES
                ? mi_malloc_aligned(size, alignment)
                : _mi_malloc_generic(_mi_theap_default(), size, is_zeroed, NULL);
    leave_gate(has_entered);
  }
  errno = block != NULL ? error : ENOMEM;
  return block;
}

static void *fail(int error) {
  errno = error;
  return NULL;
}

// For a block that code with a handle of its own to the C library has allocated there.
static void *of_next_allocator(const char *name) {
  void *function = dlsym != NULL ? dlsym(RTLD_NEXT, name) : NULL;
  if (function == NULL) {
    abort();
  }
  return function;
}

__attribute__((noinline)) void *__laneway_allocate(size_t size) { return obtain(size, 1, false); }

__attribute__((noinline)) void *__laneway_allocate_zeroed(size_t count, size_t size) {
  size_t total = 0;
  return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM) : obtain(total, 1, true);
}

__attribute__((noinline)) void __laneway_release(void *block) {
  const int error = errno;
  if (page_of(block) == NULL) {
    ((void (*)(void *))of_next_allocator("free"))(block);
  } else {
    const bool has_entered = enter_gate();
    mi_free(block);
    leave_gate(has_entered);
  }
  errno = error;
}

// glibc grows a large block without copying it. Room to spare keeps small steps from taking
// quadratic time.
static void *allocate_for_growth(size_t size, size_t usable) {
  const size_t roomy = usable + usable / 4;
  if (usable > MI_LARGE_MAX_OBJ_SIZE && size > usable && size < roomy) {
    const int error = errno;
    void *block = __laneway_allocate(roomy);
    errno = error;
    if (block != NULL) {
      return block;
    }
  }
  return allocate(size);
}

// glibc never holds two copies of a large block, so its pages go back as they are copied.
static __attribute__((noinline)) void move_large(char *to, char *from, size_t size) {
  const int error = errno;
  for (size_t step = 0; size > 0; to += step, from += step, size -= step) {
    step = HUGE_PAGE_BYTES - (uintptr_t)from % HUGE_PAGE_BYTES;
    step = step < size ? step : size;
    memcpy(to, from, step);
    if (step == HUGE_PAGE_BYTES) {
      madvise(from, step, MADV_DONTNEED);
    }
  }
  errno = error;
}

INLINE void move(char *to, char *from, size_t size) {
  if (mi_likely(size < 2 * HUGE_PAGE_BYTES)) {
    memcpy(to, from, size);
  } else {
    move_large(to, from, size);
  }
}

__attribute__((noinline)) void *__laneway_resize(void *block, size_t size) {
  mi_page_t *page = page_of(block);
  if (mi_unlikely(page == NULL)) {
    return ((void *(*)(void *, size_t))of_next_allocator("realloc"))(block, size);
  }
  void *moved = NULL;
  if (size != 0) {
    const size_t usable = _mi_usable_size(block, page);
    if (size <= usable && usable - size <= usable / 2 + TOLERATED_BYTES) {
      return block;
    }
    moved = allocate_for_growth(size, usable);
    if (moved == NULL) {
      return size <= usable ? block : NULL;
    }
    move(moved, block, size < usable ? size : usable);
  }
  if (!give_to(page, block)) {
    __laneway_release(block);
  }
  return moved;
}

void *malloc(size_t size) { return allocate(size); }

void *calloc(size_t count, size_t size) { return allocate_zeroed(count, size); }

void *realloc(void *block, size_t size) { return resize(block, size); }

void free(void *block) { release(block); }

void *reallocarray(void *block, size_t count, size_t size) {
  size_t total = 0;
  return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM) : resize(block, total);
}

// Any alignment is rounded up to a power of two.
void *memalign(size_t alignment, size_t size) {
  if (alignment <= LEAST_BYTES) {
    return allocate(size);
  }
  if (alignment > SIZE_MAX / 2 + 1) {
    return fail(EINVAL);
  }
  return obtain(size, (size_t)2 << (MI_SIZE_BITS - 1 - mi_clz(alignment - 1)), false);
}

void *aligned_alloc(size_t alignment, size_t size) {
  // Since 2.38, which added this symbol, glibc takes only powers of two here.
  extern char __isoc23_strtol __attribute__((weak));
  const bool is_refused = &__isoc23_strtol != NULL && __builtin_popcountl(alignment) != 1;
  return is_refused ? fail(EINVAL) : memalign(alignment, size);
}

int posix_memalign(void **result, size_t alignment, size_t size) {
  if (alignment < sizeof(void *) || !_mi_is_power_of_two(alignment)) {
    return EINVAL;
  }
  void *block = memalign(alignment, size);
  if (block == NULL) {
    return ENOMEM;
  }
  *result = block;
  return 0;
}

void *valloc(size_t size) { return memalign(_mi_os_page_size(), size); }

void *pvalloc(size_t size) {
  const size_t rounded = _mi_align_up(size, _mi_os_page_size());
  return rounded < size ? fail(ENOMEM) : valloc(rounded);
}

size_t malloc_usable_size(void *block) {
  if (block == NULL) {
    return 0;
  }
  const mi_page_t *page = page_of(block);
  return page != NULL ? _mi_usable_size(block, page)
                      : ((size_t (*)(void *))of_next_allocator("malloc_usable_size"))(block);
}

int malloc_trim(size_t kept) {
  (void)kept;
  const int error = errno;
  const bool has_entered = enter_gate();
  mi_collect(true);
  leave_gate(has_entered);
  errno = error;
  return 1;
}

// In a static program, glibc's would bring its malloc along.
int mallopt(int parameter, int value) {
  (void)parameter;
  (void)value;
  return 1;
}

void cfree(void *) ALIAS(free);
void *__libc_malloc(size_t) ALIAS(malloc);
void *__libc_calloc(size_t, size_t) ALIAS(calloc);
void *__libc_realloc(void *, size_t) ALIAS(realloc);
void __libc_free(void *) ALIAS(free);
void *__libc_memalign(size_t, size_t) ALIAS(memalign);
void *__libc_valloc(size_t) ALIAS(valloc);
void *__libc_pvalloc(size_t) ALIAS(pvalloc);
