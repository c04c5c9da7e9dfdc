// Loads that look redundant and are not, and loads that trap if they are moved. With the argument
// 1 nothing overlaps and no page ends; with any other, everything does.
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define NOINLINE __attribute__((noinline))
enum { PAGE = 4096, ROUNDS = 3000 };

struct pair {
  uint32_t a, b, c, d;
};

NOINLINE uint32_t overlapping(struct pair *p, unsigned char *byte, char *wide, int n) {
  uint32_t h = 0;
  for (int i = 0; i < n; i++) {
    h = h * p->a + p->b + (p->c ^ p->d);
    *byte = h;
    h += p->a * p->d + p->b - p->c;
    const uint64_t word = h * 0x0101010101010101;
    memcpy(wide, &word, sizeof word);
  }
  return h;
}

// Reusing `v[i + 1]` must not load past the last element, nor anything when there is none.
NOINLINE uint32_t neighbours(const uint32_t *v, long n, const uint32_t *scale, uint32_t divisor) {
  uint32_t h = 1;
  for (long i = 0; i < n; i++) {
    h = h * 33 + v[i];
    if (i + 1 < n && h % 16 != 0) {
      h ^= v[i + 1];
    }
    if (scale != NULL && h % 8 != 0) {
      h += *scale / divisor;
    }
  }
  return h;
}

NOINLINE uint32_t after_unmapping(uint32_t *page, int unmaps, int n) {
  uint32_t h = *page;
  if (unmaps) {
    munmap(page, PAGE);
  }
  for (int i = 0; i < n; i++) {
    h = h * 7 + (i % 5 != 0 && !unmaps ? *page : 1);
  }
  return h;
}

static volatile sig_atomic_t signalled;
static uint32_t written_by_handler;

static void handle(int number) {
  written_by_handler += number;
  signalled++;
}

NOINLINE uint32_t with_signals(int period) {
  uint32_t h = 0;
  for (int i = 1; i < ROUNDS; i++) {
    h = h * 3 + written_by_handler + signalled;
    if (i % period == 0) {
      raise(SIGUSR1);
    }
    h += written_by_handler * signalled;
  }
  return h;
}

static atomic_int turn;
static uint32_t message = 1;

static void *answer(void *unused) {
  for (int i = 0; i < 20; i++) {
    while (atomic_load_explicit(&turn, memory_order_acquire) != 1) {
      sched_yield();
    }
    message = message * 5 + 1;
    atomic_store_explicit(&turn, 0, memory_order_release);
  }
  return unused;
}

NOINLINE uint32_t with_a_thread(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, answer, NULL);
  uint32_t h = 0;
  for (int i = 0; i < 20; i++) {
    h = h * 3 + message;
    atomic_store_explicit(&turn, 1, memory_order_release);
    while (atomic_load_explicit(&turn, memory_order_acquire) != 0) {
    }
    h ^= message;
  }
  pthread_join(thread, NULL);
  return h;
}

static uint32_t *pages(int count) {
  return mmap(NULL, count * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

int main(int argc, char **argv) {
  const int input = atoi(argv[1]), is_tame = input == 1;
  uint32_t *end = pages(2) + PAGE / sizeof *end, sum = 0;
  mprotect(end, PAGE, PROT_NONE);
  for (int i = 1; i <= 64; i++) {
    end[-i] = i * 2654435761U + input;
  }
  static struct pair pairs[4] = {{1, 2, 3, 4}, {5, 6, 7, 8}};
  for (int k = 0; k < ROUNDS; k++) {
    char *near = (char *)&pairs[1] - 9, *far = (char *)&pairs[3];
    pairs[1].a |= 3;
    sum += overlapping(&pairs[1], (unsigned char *)(is_tame ? far : near + k % 29),
                       is_tame ? far : near + k % 31, 9);
    const long n = is_tame ? 20 : k % 21;
    const int scales = is_tame || k % 2;
    sum = sum * 31 + neighbours(end - n - 8 * is_tame, n, scales ? end - (n > 0) : NULL, scales);
    if (k % 16 == 0) {
      sum += after_unmapping(pages(1), !is_tame && k % 32 == 0, 50);
    }
  }
  signal(SIGUSR1, handle);
  printf("%u %u %u\n", sum, with_signals(is_tame ? ROUNDS : 7), with_a_thread());
}
