// What an instrumented program links.
//
// Each thread counts in a file of its own, mapped shared, so a count is safe as soon as it is made.
// The thread's GS register points at its counters, and one instruction adds to one of them, which
// no signal can split. A robust lock in the file marks it as taken. The kernel releases that lock
// however the thread ends, and the next thread or process carries on in the same file.
//
// A thread has one such register, so a shared library does without: its code reads the counters'
// address from a thread-local variable. Each library has a copy of all this, built with IN_LIBRARY.
//
// A program that confines itself can open no file afterwards, so it gets spare ones just before.
//
// A build that laneway itself trains may divide its run into periods, each with entries of its own.
// The clock is the number of counts made, so the same run is always divided in the same way.

#define _GNU_SOURCE

#include <asm/hwcap2.h>
#include <asm/prctl.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "system.h"

// Instrumented code calls these in the midst of anything, so they keep its registers.
#define ENTRY_POINT __attribute__((preserve_most, visibility("hidden")))

// Instrumented code finds a key's own entry by the same hash: see instrument/emit.rs.
#define SECOND_WORD_FACTOR 0x5bd1e995ULL
#define HASH_FACTOR 0x9e3779b97f4a7c15ULL

enum {
  PAGE = 4096,
  // A key lies within this many entries of its own, in some level of the table.
  WINDOW = 8,
  // A file is mapped at this size beyond its array, so that it can grow in place.
  TABLE_SIZE_LIMIT = 512 << 20,
  // If the program's address space is limited, a table takes at most this fraction of it.
  ADDRESS_SPACE_DIVISOR = 32,
  // These first files are tried in order, which keeps files few.
  FILES_IN_ORDER = 8,
  // These first files get their disk space at once, so a full disk cannot fault the program. Later
  // ones are sparse, because thousands of threads would reserve gigabytes.
  FILES_RESERVED = 64,
  ATTEMPTS = 56,
  // What a program gets before it confines itself: files for further threads and processes, and
  // tables of about these sizes in those and in its own.
  SPARE_FILES = 16,
  SPARE_TABLE_SIZE = 1 << 20,
  OWN_TABLE_SIZE = 16 << 20,
  // An entry's count has its period above this many bits.
  COUNT_BITS = 56,
  LAST_PERIOD = 255,
  // The first periods have this many counts. Later there are so many for each doubling of the run.
  SHORTEST_PERIOD = 1 << 20,
  PERIODS_PER_DOUBLING = 8,
};

// docs/profile-format.md describes the file.
struct header {
  char signature[8];
  uint32_t version;
  uint32_t checksum;
  uint64_t description_size;
  uint64_t array_length;
  uint64_t table_bits;
  _Atomic uint64_t levels;
  _Atomic uint64_t dropped;
  _Atomic uint64_t uncounted_threads;
  union {
    pthread_mutex_t lock;
    char lock_space[64];
  };
};

// Entries never move. One that a signal finds half written matches no key, and the reader adds up
// the duplicate that the handler then makes.
struct entry {
  _Atomic uint64_t first;
  volatile uint64_t second;
  uint64_t count;
};

// A file that this process has mapped. It stays mapped for later threads.
struct mapping {
  struct header *header;
  struct mapping *next;
  uint64_t number;
  uint64_t inode;
  bool cannot_grow;
};

// The instrumented module defines these: a new file's header and description, and its name.
extern const struct header __laneway_file_start;
extern const char __laneway_file_stem[];
// Only a build that laneway itself trains has this: the folder, if the environment names none.
extern const char __laneway_counts_path[] __attribute__((weak, visibility("hidden")));
// Only a build that divides its run has this.
extern const char __laneway_divides_run[] __attribute__((weak, visibility("hidden")));

// The words that instrumented code uses: the address of the thread's counters, and its mailbox.
__attribute__((visibility("hidden"))) __thread uint64_t __laneway_thread[4];

static __thread struct mapping *current;
// Only a process's first thread has periods, because the others race for their work.
static __thread struct {
  // From 1, or 0 if the thread has none.
  uint64_t number;
  uint64_t counts_left;
  uint64_t end;
  // The table's levels before this one were crowded when the period began.
  uint64_t first_level;
} period;
static struct mapping *_Atomic mappings;
// How many threads may be reading that list.
static _Atomic int searchers;
static char folder[PATH_MAX];
static char boot_id[9];
static uint64_t mapped_size;
// Memory that nobody reads, for the threads that have no file.
static struct mapping nowhere = {.cannot_grow = true};
// From then on, any system call might kill the program.
static _Atomic bool is_filtered;
static bool can_write_gs;

static uint64_t array_offset(void) {
  return (sizeof(struct header) + __laneway_file_start.description_size + PAGE - 1) / PAGE * PAGE;
}

static uint64_t table_offset(void) {
  return array_offset() + __laneway_file_start.array_length * sizeof(uint64_t);
}

static uint64_t file_size(uint64_t levels) {
  const uint64_t entries = ((1ULL << levels) - 1) << __laneway_file_start.table_bits;
  return table_offset() + entries * sizeof(struct entry);
}

static uint64_t resource_limit(int resource) {
  struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
  CALL(getrlimit, resource, &limit);
  return limit.rlim_cur;
}

static void choose_mapped_size(void) {
  const uint64_t share = resource_limit(RLIMIT_AS) / ADDRESS_SPACE_DIVISOR;
  mapped_size = MAX(file_size(1), table_offset() + MIN(share, TABLE_SIZE_LIMIT));
}

// Locks mean nothing to another machine, or after a restart, so the name tells those apart.
static void append_file_name(struct text *name, uint64_t number) {
  const char *const parts[] = {__laneway_file_stem, "-", boot_id, "-"};
  for (size_t part = 0; part < sizeof parts / sizeof *parts; part++) {
    append(name, parts[part]);
  }
  append_number(name, number);
  append(name, ".rawlanes");
}

static long open_folder(void) { return CALL(open, folder, O_PATH | O_DIRECTORY | O_CLOEXEC); }

static long open_file(long parent, uint64_t number) {
  char name[NAME_MAX];
  append_file_name(&TEXT(name), number);
  return CALL(openat, parent, name, O_RDWR | O_CLOEXEC | O_NOFOLLOW);
}

static bool extend(long file, uint64_t number, uint64_t size) {
  // Passing the limit would raise SIGXFSZ.
  if (size > resource_limit(RLIMIT_FSIZE)) {
    return false;
  }
  const long result = number < FILES_RESERVED ? CALL(fallocate, file, 0, 0, size) : -EOPNOTSUPP;
  return result == 0 || (result == -EOPNOTSUPP && CALL(ftruncate, file, size) == 0);
}

static bool try_lock(struct header *header) {
  const int result = pthread_mutex_trylock(&header->lock);
  if (result != 0 && (result != EOWNERDEAD || pthread_mutex_consistent(&header->lock) != 0)) {
    return false;
  }
  // A process with more address space may have grown the table beyond our mapping.
  const bool fits = file_size(header->levels) <= mapped_size;
  if (!fits) {
    pthread_mutex_unlock(&header->lock);
  }
  return fits;
}

// Maps and locks a file, unless it is taken or is not what its name says.
static struct mapping *claim(long file, uint64_t number) {
  struct stat status = {.st_size = 0};
  if (CALL(fstat, file, &status) != 0 || (uint64_t)status.st_size < file_size(1)) {
    return NULL;
  }
  struct header *header = map(mapped_size, file);
  struct mapping *mapping = map(sizeof *mapping, -1);
  if (header != NULL && mapping != NULL) {
    // Reading ahead would fill memory with counters that are never used.
    CALL(madvise, header, mapped_size, MADV_RANDOM);
    if (same_bytes(header, &__laneway_file_start, offsetof(struct header, levels)) &&
        file_size(header->levels) <= (uint64_t)status.st_size && try_lock(header)) {
      *mapping = (struct mapping){header, mappings, number, status.st_ino, false};
      while (!atomic_compare_exchange_weak(&mappings, &mapping->next, mapping)) {
      }
      return mapping;
    }
  }
  CALL(munmap, header, header == NULL ? 0 : mapped_size);
  CALL(munmap, mapping, mapping == NULL ? 0 : sizeof *mapping);
  return NULL;
}

static bool initialize(long file, uint64_t number) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
  // If the system has no robust locks, this leaves a plain one, and the file is used only once.
  pthread_mutex_init(&lock, &attributes);

  const long size = (long)(sizeof(struct header) + __laneway_file_start.description_size);
  return extend(file, number, file_size(1)) &&
         CALL(write, file, &__laneway_file_start, size) == size &&
         CALL(pwrite64, file, &lock, sizeof lock, offsetof(struct header, lock)) == sizeof lock;
}

// Makes a file appear whole or not at all. Returns false if there is no point in trying another.
static bool create(long parent, uint64_t number) {
  char name[NAME_MAX];
  char draft_name[NAME_MAX];
  append_file_name(&TEXT(name), number);
  struct text draft = TEXT(draft_name);
  append(&draft, name);
  append(&draft, ".");
  append_number(&draft, CALL(gettid, 0));
  append(&draft, ".tmp");
  const long file = CALL(openat, parent, draft_name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if (file < 0) {
    return file == -EEXIST;
  }
  const bool whole = initialize(file, number);
  CALL(close, file);
  if (!whole || CALL(renameat2, parent, draft_name, parent, name, RENAME_NOREPLACE) != 0) {
    if (whole) {
      CALL(linkat, parent, draft_name, parent, name);
    }
    CALL(unlinkat, parent, draft_name);
  }
  return whole;
}

// After the first few, tries two files at random from each of ever larger ranges. With n threads
// alive, that finds a free one in about log n attempts.
static uint64_t file_to_try(uint64_t attempt) {
  if (attempt < FILES_IN_ORDER) {
    return attempt;
  }
  const uint64_t range = (uint64_t)FILES_IN_ORDER << (attempt - FILES_IN_ORDER) / 2;
  return range + ((CALL(gettid, 0) * ATTEMPTS + attempt) * HASH_FACTOR >> 32) % range;
}

static struct mapping *claim_in_folder(long parent) {
  for (uint64_t attempt = 0; attempt < ATTEMPTS; attempt++) {
    const uint64_t number = file_to_try(attempt);
    long file = open_file(parent, number);
    if (file == -ENOENT) {
      if (!create(parent, number)) {
        break;
      }
      file = open_file(parent, number);
    }
    if (file >= 0) {
      struct mapping *mapping = claim(file, number);
      CALL(close, file);
      if (mapping != NULL) {
        return mapping;
      }
    }
  }
  return NULL;
}

static struct mapping *claim_any(void) {
  for (struct mapping *mapping = mappings; mapping != NULL; mapping = mapping->next) {
    if (try_lock(mapping->header)) {
      return mapping;
    }
  }
  const long parent = is_filtered ? -1 : open_folder();
  if (parent < 0) {
    return NULL;
  }
  struct mapping *mapping = claim_in_folder(parent);
  CALL(close, parent);
  return mapping;
}

static void complain(const char *before, const char *after) {
  static char message[PATH_MAX + NAME_MAX];
  struct text text = TEXT(message);
  append(&text, before);
  append(&text, folder);
  append(&text, after);
  CALL(write, STDERR_FILENO, message, text.length);
}

static void map_nowhere(void) {
  if (__atomic_load_n(&nowhere.header, __ATOMIC_ACQUIRE) == NULL) {
    struct header *memory = map(file_size(1), -1);
    if (memory == NULL) {
      __builtin_trap();
    }
    memory->levels = 1;
    __atomic_store_n(&nowhere.header, memory, __ATOMIC_RELEASE);
  }
}

static struct mapping *discard(void) {
  static _Atomic bool has_complained;
  const struct mapping *any = mappings;
  if (any != NULL) {
    any->header->uncounted_threads++;
  }
  if (!is_filtered && !atomic_exchange(&has_complained, true)) {
    complain("laneway: cannot make a profile file in ",
             ", so paths go uncounted. Set LANEWAY_PROFILE_DIR to a writable folder with room.\n");
  }
  map_nowhere();
  return &nowhere;
}

// Functions in .preinit_array run before the C library has set `environ`. The stack still starts
// with the number of arguments, the arguments, a null pointer and the environment.
static char **environment(void) {
  extern long *__libc_stack_end;
  return environ != NULL ? environ : (char **)&__libc_stack_end[__libc_stack_end[0] + 2];
}

// The path is made absolute now, because the program may change its directory.
static void choose_folder(void) {
  static const char variable[] = "LANEWAY_PROFILE_DIR=";
  const char *chosen = __laneway_counts_path != NULL ? __laneway_counts_path : "";
  for (char **setting = environment(); *setting != NULL; setting++) {
    if (same_bytes(*setting, variable, sizeof variable - 1)) {
      chosen = *setting + sizeof variable - 1;
    }
  }
  struct text path = TEXT(folder);
  if (*chosen != '/') {
    const long size = CALL(getcwd, folder, sizeof folder);
    path.length = size > 0 ? size - 1 : 0;
    append(&path, size > 0 ? "/" : "./");
  }
  append(&path, chosen);
  for (size_t end = 1; end <= path.length; end++) {
    const char separator = folder[end];
    if (separator == '/' || separator == '\0') {
      folder[end] = '\0';
      CALL(mkdir, folder, 0777);
      folder[end] = separator;
    }
  }
}

static void read_boot_id(void) {
  const long file = CALL(open, "/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
  if (file >= 0) {
    CALL(read, file, boot_id, sizeof boot_id - 1);
    CALL(close, file);
  }
}

static void point_at(const char *counters) {
#ifndef IN_LIBRARY
  if (is_filtered && can_write_gs) {
    __asm__ volatile("wrgsbase %0" : : "r"(counters) : "memory");
  } else {
    CALL(arch_prctl, ARCH_SET_GS, counters);
  }
#endif
  __laneway_thread[0] = (uint64_t)counters;
}

static void take_counters(void) {
  period.number = period.first_level = 0;
  searchers++;
  current = claim_any();
  if (current == NULL) {
    current = discard();
  }
  searchers--;
  point_at((char *)current->header + array_offset());
}

static void begin_period(void) {
  // A table that cannot grow needs its room for the counts themselves.
  if (current->cannot_grow || is_filtered) {
    period.number = period.first_level = 0;
    return;
  }
  const uint64_t doubled_at = 1ULL << (63 - __builtin_clzll(period.end | 1));
  period.counts_left = MAX(doubled_at / PERIODS_PER_DOUBLING, SHORTEST_PERIOD);
  period.end += period.counts_left;
  period.first_level = current->header->levels - 1;
  period.number += period.number < LAST_PERIOD;
}

static void attach(void) {
  enum { FRESH, STARTING, STARTED };
  static _Atomic int state = FRESH;
  if (is_filtered) {
    take_counters();
    return;
  }
  const uint64_t signals = block_signals();
  const bool is_first = atomic_compare_exchange_strong(&state, &(int){FRESH}, STARTING);
  if (is_first) {
    choose_folder();
    choose_mapped_size();
    read_boot_id();
    state = STARTED;
  }
  while (state != STARTED) {
    CALL(sched_yield, 0);
  }
  take_counters();
  if (is_first && __laneway_divides_run != NULL) {
    begin_period();
  }
  restore_signals(signals);
  // Last, because this may call the program's own malloc.
  if (is_first) {
    pthread_atfork(NULL, NULL, attach);
  }
}

// Gives the thread counters of its own. Every function that a thread can start in calls this first.
ENTRY_POINT void __laneway_attach(void) { attach(); }

// Follows the calls that can make a process without running the handlers of `fork`.
ENTRY_POINT void __laneway_after_raw_fork(long result) {
  if (result == 0) {
    attach();
  }
}

static void add_level(struct mapping *mapping) {
  const long parent = open_folder();
  const long file = open_file(parent, mapping->number);
  const uint64_t size = file_size(mapping->header->levels + 1);
  struct stat status = {.st_ino = 0};
  mapping->cannot_grow = size > mapped_size || CALL(fstat, file, &status) != 0 ||
                         status.st_ino != mapping->inode || !extend(file, mapping->number, size);
  mapping->header->levels += !mapping->cannot_grow;
  CALL(close, file);
  CALL(close, parent);
}

// Adds a level to a table that has `levels`, unless a signal handler has done so meanwhile.
__attribute__((noinline, preserve_most)) static void grow(uint64_t levels) {
  const uint64_t signals = block_signals();
  if (current->header->levels == levels) {
    add_level(current);
  }
  restore_signals(signals);
}

static void grow_ahead(struct mapping *mapping, uint64_t table_size) {
  while (!mapping->cannot_grow &&
         file_size(mapping->header->levels + 1) - table_offset() <= table_size) {
    add_level(mapping);
  }
}

static void prepare_spares(void) {
  const uint64_t signals = block_signals();
  grow_ahead(current, OWN_TABLE_SIZE);
  struct mapping *spares[SPARE_FILES];
  size_t count = 0;
  searchers++;
  for (; count < SPARE_FILES && (spares[count] = claim_any()) != NULL; count++) {
    grow_ahead(spares[count], SPARE_TABLE_SIZE);
  }
  while (count > 0) {
    pthread_mutex_unlock(&spares[--count]->header->lock);
  }
  searchers--;
  map_nowhere();
  restore_signals(signals);
}

// Precedes the calls by which a program confines itself.
__attribute__((visibility("hidden"))) void __laneway_confine(enum confinement kind) {
  static _Atomic bool has_spares;
  if (kind == UNCONFINED || is_filtered) {
    return;
  }
  if (!__laneway_thread[0]) {
    attach();
  }
  if (!atomic_exchange(&has_spares, true)) {
    can_write_gs = (getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) != 0;
    prepare_spares();
  }
  if (kind == FILTERED) {
    is_filtered = true;
  }
}

static bool count_in_level(struct entry *entries, uint64_t bits, uint64_t first, uint64_t second,
                           uint64_t when) {
  const uint64_t key = first + second * SECOND_WORD_FACTOR + (when << 32);
  const uint64_t own = key * HASH_FACTOR >> (64 - bits);
  for (uint64_t distance = 0; distance < WINDOW; distance++) {
    struct entry *entry = &entries[(own + distance) & ((1ULL << bits) - 1)];
    const uint64_t found = entry->first;
    if (found == 0 && atomic_compare_exchange_strong(&entry->first, &(uint64_t){0}, first)) {
      __atomic_fetch_or(&entry->count, when << COUNT_BITS, __ATOMIC_SEQ_CST);
      entry->second = second;
    } else if (found != first || entry->second != second || entry->count >> COUNT_BITS != when) {
      continue;
    }
    __asm__ volatile("incq %0" : "+m"(entry->count));
    return true;
  }
  return false;
}

// Counts a key of the table. `second` is zero for a key of one word.
ENTRY_POINT void __laneway_count(uint64_t first, uint64_t second) {
  struct header *header = current->header;
  if (period.number != 0 && (int64_t)--period.counts_left <= 0) {
    begin_period();
  }
  for (uint64_t level = period.first_level; level < header->levels; level++) {
    struct entry *entries = (struct entry *)((char *)header + file_size(level));
    const uint64_t bits = __laneway_file_start.table_bits + level;
    if (count_in_level(entries, bits, first, second, period.number)) {
      return;
    }
    if (level + 1 == header->levels && !current->cannot_grow && !is_filtered) {
      grow(level + 1);
    }
  }
  header->dropped++;
}

// Settles the folder, and registers for `fork`, before the program's own constructors run.
__attribute__((constructor(101))) static void start(void) {
  if (!__laneway_thread[0]) {
    attach();
  }
}

#ifdef IN_LIBRARY
// A library may be unloaded and loaded again any number of times, so it gives back its files. The
// lock of a thread that lives on must stay mapped. This also runs at `exit`, where other threads go
// on counting, and where a later call of the library takes a file again.
static void stop(void) {
  if (is_filtered) {
    return;
  }
  const uint64_t signals = block_signals();
  if (__laneway_thread[0] && current != &nowhere) {
    pthread_mutex_unlock(&current->header->lock);
  }
  __laneway_thread[0] = 0;
  struct mapping *next = atomic_exchange(&mappings, NULL);
  while (next != NULL && searchers == 0) {
    struct mapping *mapping = next;
    next = mapping->next;
    if (try_lock(mapping->header)) {
      pthread_mutex_unlock(&mapping->header->lock);
      CALL(munmap, mapping->header, mapped_size);
      CALL(munmap, mapping, sizeof *mapping);
    }
  }
  restore_signals(signals);
}

// After every destructor of the library's, whatever its priority.
__attribute__((section(".fini_array.00000"), used)) static void (*const stopper)(void) = stop;
#endif
