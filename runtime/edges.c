// What the builds that count edges or values link.
//
// Its counters are one array, over which a part of a file is mapped at start-up. So a count is safe
// as soon as it is made, however the process ends and whatever it may no longer do by then. The
// file has several such parts, which processes take in turn, so that those alive together do not
// race.

#define _GNU_SOURCE

#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "system.h"

#define HIDDEN __attribute__((visibility("hidden")))

enum { PAGE = 4096, VALUES_PER_SITE = 24, LARGEST_EXACT_SIZE = 8, LARGEST_ROUNDED_SIZE = 512 };

// The file's first page. optimizer/counts_file.rs has the same layout.
struct header {
  uint64_t parts;
  _Atomic uint64_t processes;
};

struct value {
  uint64_t value;
  uint64_t count;
};

// shim/edges.cpp defines these. The targets are the functions that a pointer may lead to, and their
// index is an empty hash table, at least twice as long.
HIDDEN extern const char __laneway_counts_path[];
HIDDEN extern uint64_t __laneway_edges[], __laneway_target_index[];
HIDDEN extern const uint64_t __laneway_targets[];
HIDDEN extern const uint64_t __laneway_edges_length, __laneway_targets_length,
    __laneway_target_index_length;

static struct header *header;
static bool is_filtered;

static uint64_t part_size(void) { return __laneway_edges_length * sizeof(uint64_t); }

static uint64_t take_part(void) { return PAGE + header->processes++ % header->parts * part_size(); }

// A child may be unable to open the file, so it reaches its part through the header's mapping. If
// it cannot, it goes on counting in its parent's.
static void after_fork(void) {
  if (is_filtered) {
    return;
  }
  const uint64_t offset = take_part();
  const long file = CALL(mremap, header, 0, offset + part_size(), MREMAP_MAYMOVE);
  if (file >= 0) {
    CALL(mremap, file + offset, part_size(), part_size(), MREMAP_MAYMOVE | MREMAP_FIXED,
         __laneway_edges);
    CALL(munmap, file, offset + part_size());
  }
}

// The entry of the index that holds the target's number, counted from 1, or else a free one.
static uint64_t *entry_of(uint64_t address) {
  for (uint64_t at = address * 0x9e3779b97f4a7c15ULL >> 32;; at++) {
    uint64_t *entry = &__laneway_target_index[at & (__laneway_target_index_length - 1)];
    if (*entry == 0 || __laneway_targets[*entry - 1] == address) {
      return entry;
    }
  }
}

static bool attach(long file) {
  header = map(PAGE, file);
  if (header == NULL) {
    return false;
  }
  uint64_t *part = map_part(part_size(), file, take_part());
  if (part == NULL) {
    return false;
  }
  // Resolvers of indirect functions, and calls from a library's constructors, have already counted.
  for (uint64_t at = 0; at < __laneway_edges_length; at++) {
    if (__laneway_edges[at] != 0) {
      part[at] += __laneway_edges[at];
    }
  }
  return CALL(mremap, part, part_size(), part_size(), MREMAP_MAYMOVE | MREMAP_FIXED,
              __laneway_edges) >= 0;
}

static bool has_started;

static void start(void) {
  static const char complaint[] =
      "laneway: cannot open the file of counts, so edges go uncounted.\n";
  if (has_started) {
    return;
  }
  for (uint64_t number = 1; number <= __laneway_targets_length; number++) {
    *entry_of(__laneway_targets[number - 1]) = number;
  }
  const long file = CALL(open, __laneway_counts_path, O_RDWR | O_CLOEXEC);
  const bool is_attached = file >= 0 && attach(file);
  CALL(close, file);
  has_started = true;
  if (is_attached) {
    pthread_atfork(NULL, NULL, after_fork);
  } else {
    // Another user may still read the file, which laneway sees even if nobody hears the complaint.
    CALL(close, CALL(open, __laneway_counts_path, O_RDONLY | O_CLOEXEC));
    CALL(write, STDERR_FILENO, complaint, sizeof complaint - 1);
  }
}

// Before any constructor of the program's, whatever its priority.
__attribute__((section(".init_array.00000"), used)) static void (*const starter)(void) = start;

HIDDEN void __laneway_confine(enum confinement kind) {
  if (kind != UNCONFINED) {
    start();
    is_filtered |= kind == FILTERED;
  }
}

// As in LLVM's runtime, a full site wears its rarest value down, until a new one takes its place.
static void count(struct value *site, uint64_t value) {
  // Values, unlike counters, could not be added to those in the file.
  if (!has_started) {
    return;
  }
  struct value *rarest = site;
  for (struct value *entry = site; entry < site + VALUES_PER_SITE && rarest->count != 0; entry++) {
    if (entry->value == value) {
      entry->count++;
      return;
    }
    rarest = entry->count < rarest->count ? entry : rarest;
  }
  const uint64_t least = rarest->count;
  *rarest = least <= 1 ? (struct value){value, 1} : (struct value){rarest->value, least - 1};
}

// llvm/src/value_counting.rs has the same layout.
struct ballot {
  uint64_t candidate, votes, hits, runs;
};

// Boyer and Moore's majority vote. The hits are those since the candidate last changed.
HIDDEN void __laneway_count_value(struct ballot *site, uint64_t value) {
  if (!has_started) {
    return;
  }
  site->runs++;
  if (site->votes == 0 && site->candidate != value) {
    site->candidate = value;
    site->hits = 0;
  }
  site->hits += site->candidate == value;
  site->votes += site->candidate == value ? 1 : -1;
}

// Addresses differ from run to run, and numbers do not.
HIDDEN void __laneway_count_target(struct value *site, uint64_t address) {
  count(site, *entry_of(address));
}

// LLVM's ranges: small sizes and powers of two stand for themselves, and others for their range.
HIDDEN void __laneway_count_size(struct value *site, uint64_t size) {
  if (size > LARGEST_ROUNDED_SIZE) {
    size = LARGEST_ROUNDED_SIZE + 1;
  } else if (size > LARGEST_EXACT_SIZE && (size & (size - 1)) != 0) {
    size = (1ULL << (63 - __builtin_clzll(size))) + 1;
  }
  count(site, size);
}
