// All of mimalloc, with local functions, since the program may have a copy of its own for other
// uses.

#pragma once

// The system's headers come first, so that neither the macros nor the pragma below reach them.
#include <errno.h>
#include <fcntl.h>
#include <immintrin.h>
#include <limits.h>
#include <linux/mman.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <time.h>
#include <unistd.h>
#include <wchar.h>

// No variable of the environment changes what it does, and so it never prints.
#define MI_NO_GETENV
#define MI_USE_ENVIRON 0
// It is started by hand, and is never shut down: other threads may allocate until the very end.
#define MI_PRIM_HAS_PROCESS_ATTACH
// Any address can then be looked up.
#define MI_DEFAULT_PAGEMAP_COMMIT 1
// In KiB. A gibibyte at a time would spread a small heap's bookkeeping over more pages.
#define MI_DEFAULT_ARENA_RESERVE (256L << 10)

// Naming its mappings would be one more system call for a sandbox to refuse.
#undef PR_SET_VMA

static int advise(void *start, size_t size, int advice);
static int create_key(pthread_key_t *key, void (*destructor)(void *));
static void nap(void);
#define sleep(seconds) nap()
#define madvise advise
// A local symbol cannot be weak.
#define weak unused
#define pthread_key_create create_key

#pragma clang attribute push(__attribute__((internal_linkage)), apply_to = function)
#include <../src/static.c> // NOLINT(bugprone-suspicious-include): it is meant for this.
#pragma clang attribute pop

#undef sleep
#undef madvise
#undef weak
#undef pthread_key_create
