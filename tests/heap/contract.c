// What glibc's allocator promises, and what programs take it to promise. Each check holds for
// glibc.

#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define OPAQUE __attribute__((noinline)) static
#define FAILS(call, error) (errno = 0, seen(call) == NULL && errno == (error))

char *exchange(char *given);

// Keeps the compiler from reasoning about a block or a size.
static void *seen(void *block) {
  __asm__ volatile("" : "+r"(block) : : "memory");
  return block;
}

static size_t unknown(size_t size) { return (size_t)seen((void *)size); }

static void check_and_free(void *block, size_t size, size_t alignment) {
  block = seen(block);
  assert(block != NULL && (uintptr_t)block % alignment == 0);
  assert(malloc_usable_size(block) >= size);
  memset(block, 0xff, malloc_usable_size(block));
  *(volatile int *)&errno = EDOM;
  free(seen(block));
  assert(*(volatile int *)&errno == EDOM);
}

OPAQUE void sizes(void) {
  for (size_t size = 0; size < 3 << 20; size += 1 + size / 64 + (size > 2000) * size / 4) {
    // Several are alive at once, so that not only a page's first block is seen.
    void *first = seen(malloc(size));
    check_and_free(malloc(size), size, 16);
    check_and_free(first, size, 16);
    unsigned char *zeroed = seen(calloc(size, 1));
    for (size_t at = 0; at < size; at += 1 + at / 8) {
      assert(zeroed[at] == 0);
    }
    check_and_free(zeroed, size, 16);
  }
  for (size_t alignment = 8; alignment <= 4 << 20; alignment *= 4) {
    void *block = NULL;
    assert(posix_memalign(&block, alignment, 24) == 0);
    check_and_free(aligned_alloc(alignment, alignment), alignment, alignment);
    check_and_free(realloc(memalign(alignment, 0), 100), 100, 16);
    check_and_free(block, 24, alignment);
  }
  check_and_free(memalign(unknown(48), 5), 5, 64);
  check_and_free(valloc(5), 5, 4096);
  check_and_free(pvalloc(5), 4096, 4096);
  check_and_free(reallocarray(NULL, 7, 9), 63, 16);
}

OPAQUE void edges(void) {
  const size_t most = unknown(SIZE_MAX);
  char *text = strdup("kept");
  void *block = text;
  assert(FAILS(malloc(most), ENOMEM) && FAILS(malloc(most / 4), ENOMEM));
  assert(FAILS(calloc(most / 2 + 2, 2), ENOMEM) && FAILS(pvalloc(most), ENOMEM));
  assert(FAILS(realloc(text, most), ENOMEM) && FAILS(reallocarray(text, most, 2), ENOMEM));
  assert(FAILS(memalign(most, 1), EINVAL) && FAILS(memalign(64, most), ENOMEM));
  assert(posix_memalign(&block, unknown(24), 1) == EINVAL && block == text);
  assert(posix_memalign(&block, 64, most) == ENOMEM && block == text);
  for (size_t size = 6, last = 5; size < 12 << 20; last = size, size += size / 3) {
    text = seen(realloc(text, size));
    assert(last == 5 || (text[last - 1] == 'x' && text[last / 2 + 2] == 'x'));
    memset(text + last, 'x', size - last);
  }
  assert(strcmp(text = realloc(text, 5), "kept") == 0 && seen(realloc(text, unknown(0))) == NULL);
  free(seen(NULL));
  assert(malloc_usable_size(seen(NULL)) == 0 && mallopt(M_ARENA_MAX, 4) == 1);
  malloc_trim(0);
}

#ifndef STATIC
OPAQUE void libraries(void) {
  char *(*loaded)(char *) = dlsym(dlopen("./loaded.so", RTLD_NOW), "exchange");
  char *text = loaded(exchange(strcpy(malloc(8), "across")));
  assert(strcmp(text, "across") == 0);
  free(text);
  // This one is glibc's own, whatever the program has.
  void *(*native)(size_t) = dlsym(dlopen("libc.so.6", RTLD_NOW), "malloc");
  check_and_free(realloc(native(10), 5000), 5000, 16);
}
#endif

static _Atomic(long *) shelf[64];
static atomic_bool is_over;

// Most blocks are freed by another thread than the one that made them.
static void *trade(void *unused) {
  for (long turn = 0; turn < 300; turn++) {
    long *made = malloc(8 << turn % 15);
    *made = 42;
    long *taken = atomic_exchange(&shelf[turn % 61], made);
    assert(taken == NULL || *taken == 42);
    free(taken);
  }
  return unused;
}

static void trade_in_thread(void) {
  pthread_t thread;
  assert(pthread_create(&thread, NULL, trade, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static void *start_threads(void *unused) {
  while (!is_over) {
    trade_in_thread();
  }
  return unused;
}

static void allocate_in_handler(void) { free(seen(malloc(1 << 20))); }

OPAQUE void forks(int count) {
  pthread_t threads[3];
  pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler);
  for (int index = 0; index < 3; index++) {
    pthread_create(&threads[index], NULL, start_threads, NULL);
  }
  for (int status = 0; count-- > 0; assert(wait(&status) > 0 && status == 0)) {
    if (fork() == 0) {
      alarm(60);
      trade(NULL);
      trade_in_thread();
      _exit(0);
    }
  }
  is_over = true;
  for (int index = 0; index < 3; index++) {
    pthread_join(threads[index], NULL);
  }
}

int main(int count, char **words) {
  assert(errno == 0 && count == 2);
  sizes();
  edges();
#ifndef STATIC
  libraries();
#endif
  forks(atoi(words[1]) * 2);
  puts("kept its promises");
}
