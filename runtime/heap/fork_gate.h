// Keeps fork from copying the heap while another thread is in one of mimalloc's slow paths, where
// it may hold a lock that nobody would release in the child.

#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

// Threads share a counter only if there are more of them than this.
#define GATE_COUNTERS 64

extern char __libc_single_threaded __attribute__((weak));
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);

static struct {
  _Alignas(64) atomic_uint threads;
} inside[GATE_COUNTERS];
static _Alignas(64) atomic_bool is_closed;
static atomic_uint counters_given;

static __thread atomic_uint *own_counter;
// It is inside already, or has closed the gate itself.
static __thread bool has_passed;
static __thread bool has_closed;

// Unlike sleep, it is no point of cancellation. Unlike a yield, it lets lower priorities run.
static void nap(void) { syscall(SYS_nanosleep, &(struct timespec){.tv_nsec = 1000}, NULL); }

static inline bool is_alone(void) {
  return &__libc_single_threaded != NULL && __libc_single_threaded;
}

// Returns what `leave_gate` needs.
static inline bool enter_gate(void) {
  if (is_alone() || has_passed || has_closed) {
    return false;
  }
  if (own_counter == NULL) {
    own_counter = &inside[atomic_fetch_add(&counters_given, 1) % GATE_COUNTERS].threads;
  }
  for (atomic_fetch_add(own_counter, 1); is_closed; atomic_fetch_add(own_counter, 1)) {
    atomic_fetch_sub(own_counter, 1);
    while (is_closed) {
      nap();
    }
  }
  return has_passed = true;
}

static inline void leave_gate(bool has_entered) {
  if (has_entered) {
    has_passed = false;
    atomic_fetch_sub(own_counter, 1);
  }
}

static void close_gate(void) {
  if (is_alone()) {
    return;
  }
  // fork takes this lock next, and its holder may be waiting for a thread that allocates. It also
  // lets only one thread close the gate.
  _IO_list_lock();
  is_closed = has_closed = true;
  for (int index = 0; index < GATE_COUNTERS; index++) {
    // A signal handler may fork while its own thread is inside.
    const unsigned own = has_passed && own_counter == &inside[index].threads;
    while (inside[index].threads > own) {
      nap();
    }
  }
}

static void open_gate_in_parent(void) {
  if (has_closed) {
    is_closed = has_closed = false;
    _IO_list_unlock();
  }
}

static void open_gate_in_child(void) {
  if (has_closed) {
    // A thread may have counted itself just before it found the gate closed.
    for (int index = 0; index < GATE_COUNTERS; index++) {
      inside[index].threads = has_passed && own_counter == &inside[index].threads;
    }
    is_closed = has_closed = false;
    _IO_list_resetlock();
  }
}

// Call it before any other code registers handlers, so that theirs may allocate and wait for
// threads.
static inline void guard_forks(void) {
  pthread_atfork(close_gate, open_gate_in_parent, open_gate_in_child);
}
