// What a program links for `laneway reuse`, which calls it at each load and store.
//
// laneway makes one file of a fixed size, which all processes and threads share. It holds a few
// ledgers, and an access is entered in one that nothing else is using just then.

#define _GNU_SOURCE

#include <stdatomic.h>
#include <sys/stat.h>

#include "system.h"

// reuse/ledgers.rs has the same layout.
struct header {
  uint64_t ledgers;
  uint64_t sites;
  uint64_t history;
  uint64_t table_bits;
  _Atomic uint64_t threads;
  _Atomic uint64_t unrecorded;
  // A hash of each site's function. The ledgers follow.
  uint64_t functions[];
};

struct site {
  uint64_t runs;
  uint64_t repeats;
  uint64_t repeats_in_function;
  uint64_t seen;
  uint64_t oldest;
};

// How many times the histories hold an access. Mixed with a function's hash, the access has a
// second entry, for that function's histories alone.
struct entry {
  uint64_t access;
  uint64_t count;
};

// After the sites come their histories, and then the table of entries.
struct ledger {
  _Atomic uint64_t busy;
  struct site sites[];
};

extern const char __laneway_reuse_file[];

static struct header *_Atomic mapped;
// One more than the number of the ledger that the thread used last.
static __thread uint64_t favourite;

static struct header *attach(void) {
  const long file = CALL(open, __laneway_reuse_file, O_RDWR | O_CLOEXEC);
  struct stat status = {.st_size = 0};
  if (file >= 0 && CALL(fstat, file, &status) == 0) {
    mapped = map(status.st_size, file);
  }
  CALL(close, file);
  return mapped;
}

static uint64_t home(const struct header *header, uint64_t access) {
  return access * 0x9e3779b97f4a7c15ULL >> (64 - header->table_bits);
}

// The access's entry, or the free one that it would get. The table is at most half full.
static uint64_t find(const struct header *header, const struct entry *table, uint64_t access) {
  uint64_t at = home(header, access);
  while (table[at].count != 0 && table[at].access != access) {
    at = (at + 1) & ((1ULL << header->table_bits) - 1);
  }
  return at;
}

// Returns whether the table held the access already.
static bool remember(const struct header *header, struct entry *table, uint64_t access) {
  struct entry *entry = &table[find(header, table, access)];
  entry->access = access;
  return entry->count++ != 0;
}

static void forget(const struct header *header, struct entry *table, uint64_t access) {
  const uint64_t mask = (1ULL << header->table_bits) - 1;
  uint64_t gap = find(header, table, access);
  if (--table[gap].count != 0) {
    return;
  }
  // Entries move back into the gap, so that no search ends early there.
  for (uint64_t at = (gap + 1) & mask; table[at].count != 0; at = (at + 1) & mask) {
    if (((at - home(header, table[at].access)) & mask) >= ((at - gap) & mask)) {
      table[gap] = table[at];
      table[at].count = 0;
      gap = at;
    }
  }
}

static void enter(const struct header *header, struct ledger *ledger, uint64_t number,
                  uint64_t access, bool seen) {
  uint64_t *histories = (uint64_t *)&ledger->sites[header->sites];
  struct entry *table = (struct entry *)&histories[header->sites * header->history];
  struct site *site = &ledger->sites[number];
  uint64_t *oldest = &histories[number * header->history + site->oldest];
  bool repeats = true, repeats_in_function = true;
  if (*oldest != access) {
    const uint64_t function = header->functions[number];
    repeats = remember(header, table, access);
    repeats_in_function = remember(header, table, access ^ function);
    if (*oldest != 0) {
      forget(header, table, *oldest);
      forget(header, table, *oldest ^ function);
    }
    *oldest = access;
  }
  site->oldest = site->oldest + 1 == header->history ? 0 : site->oldest + 1;
  site->runs++;
  site->repeats += repeats;
  site->repeats_in_function += repeats_in_function;
  site->seen += seen;
}

// `seen` is whether the analysis knows the value on the path that was taken.
__attribute__((visibility("hidden"))) void __laneway_access(uint64_t number, uint64_t address,
                                                            uint64_t bytes, uint64_t seen) {
  struct header *header = mapped != NULL ? mapped : attach();
  if (header == NULL) {
    return;
  }
  const uint64_t size = sizeof(struct ledger) +
                        header->sites * (sizeof(struct site) + header->history * sizeof(uint64_t)) +
                        (sizeof(struct entry) << header->table_bits);
  char *ledgers = (char *)&header->functions[header->sites];
  if (favourite == 0) {
    favourite = header->threads++ % header->ledgers + 1;
  }
  for (uint64_t attempt = 0; attempt < header->ledgers; attempt++) {
    struct ledger *ledger = (struct ledger *)(ledgers + (favourite - 1) * size);
    if (atomic_exchange_explicit(&ledger->busy, 1, memory_order_acquire) == 0) {
      enter(header, ledger, number, address ^ bytes << 56, seen != 0);
      atomic_store_explicit(&ledger->busy, 0, memory_order_release);
      return;
    }
    favourite = favourite % header->ledgers + 1;
  }
  header->unrecorded++;
}
