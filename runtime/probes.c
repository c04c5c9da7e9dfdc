// What the build with probes links, beside edges.c: a model of a branch predictor, and
// counts of the lengths that library functions meet.
//
// The model needs no hardware counters, and gives the same answer on every machine. Threads share
// it without locks, which can blur a count and do nothing worse.

#include <stdbool.h>
#include <stdint.h>

#define HIDDEN __attribute__((visibility("hidden")))

// optimize/src/code/findings.rs has the same two layouts.
struct events {
  uint64_t runs, modelled, misses;
};

enum { LENGTH_CLASSES = 8, LONGEST_COUNTED = 64 };

struct lengths {
  uint64_t runs[LENGTH_CLASSES];
};

// A model takes many times as long as what it models. So after a while it runs in bursts, which are
// long enough to learn the program's habits again.
enum { BURST_BITS = 20, UNBROKEN_BURSTS = 8, BURST_PERIOD = 8 };

static bool is_modelled(struct events *site) {
  static uint64_t clock;
  const uint64_t burst = ++clock >> BURST_BITS;
  const bool is_on = burst < UNBROKEN_BURSTS || burst % BURST_PERIOD == 0;
  site->runs++;
  site->modelled += is_on;
  return is_on;
}

// Seznec and Michaud's TAGE in outline: of the tables that have seen a branch after the present
// path, the one that knows the longest path predicts. A miss teaches the next longer table.
enum { TABLES = 5, INDEX_BITS = 12, SUREST = 3 };

static const uint64_t PATH_MASKS[TABLES] = {0, 0xf, 0x7ff, 0x3ffffff, UINT64_MAX};

static struct prediction {
  uint16_t tag, outcome;
  uint8_t confidence;
} predictions[TABLES][1 << INDEX_BITS];

static uint64_t path;

// shim/edges.cpp defines it. A site's place in it is the same in every run, and its address is not.
HIDDEN extern uint64_t __laneway_edges[];

static uint64_t mix(uint64_t word) {
  word *= 0x9e3779b97f4a7c15ULL;
  return (word ^ word >> 29) * 0xbf58476d1ce4e5b9ULL;
}

static uint64_t key_of(const struct events *site) {
  return mix((const uint64_t *)site - __laneway_edges + 1);
}

static void predict(struct events *site, uint16_t outcome) {
  struct prediction *entries[TABLES];
  uint16_t tags[TABLES];
  int longest = 0;
  for (int table = 0; table < TABLES; table++) {
    const uint64_t hash = mix(key_of(site) + (path & PATH_MASKS[table]));
    entries[table] = &predictions[table][hash >> (64 - INDEX_BITS)];
    tags[table] = hash >> 32;
    // An entry that has yet to be right only learns.
    if (entries[table]->tag == tags[table]) {
      if (entries[table]->confidence > 0) {
        longest = table;
      } else {
        entries[table]->confidence = entries[table]->outcome == outcome;
        entries[table]->outcome = outcome;
        tags[table] = 0;
      }
    }
  }
  struct prediction *chosen = entries[longest];
  if (chosen->outcome == outcome) {
    chosen->confidence += chosen->confidence < SUREST;
    return;
  }
  site->misses++;
  if (chosen->confidence > 0) {
    chosen->confidence--;
  } else {
    chosen->outcome = outcome;
  }
  for (int table = longest + 1; table < TABLES; table++) {
    if (tags[table] == 0) {
      continue;
    }
    if (entries[table]->confidence == 0) {
      *entries[table] = (struct prediction){tags[table], outcome, 0};
      return;
    }
    entries[table]->confidence--;
  }
}

// A select is no part of the path: this asks how it would fare as a branch.
HIDDEN void __laneway_probe_select(struct events *site, uint64_t outcome) {
  if (is_modelled(site)) {
    predict(site, outcome);
  }
}

// The outcome may be an address, of which only the place in its page is the same in every run.
HIDDEN void __laneway_probe_branch(struct events *site, uint64_t outcome) {
  outcome &= 0xfff;
  if (is_modelled(site)) {
    predict(site, outcome);
    path = path << 1 ^ (outcome < 2 ? outcome : mix(outcome) >> 58) ^ key_of(site) >> 62;
  }
}

HIDDEN void __laneway_probe_length(struct lengths *site, uint64_t length) {
  static const uint64_t LONGEST[LENGTH_CLASSES - 1] = {0, 1, 3, 7, 16, 32, LONGEST_COUNTED};
  int class = 0;
  while (class < LENGTH_CLASSES - 1 && length > LONGEST[class]) {
    class++;
  }
  site->runs[class]++;
}

// Counts the bytes that a search or a comparison has to look at, and reads no others. `other` is
// null for a search. A comparison that ends at its first byte without a difference counts as two.
HIDDEN void __laneway_probe_text(struct lengths *site, const uint8_t *text, const uint8_t *other,
                                 uint64_t limit, uint64_t sought, uint64_t stops_at_zero) {
  uint64_t seen = 0;
  while (seen < limit && seen <= LONGEST_COUNTED) {
    const uint8_t byte = text[seen++];
    if (byte == sought || (stops_at_zero && byte == 0) || (other && byte != other[seen - 1])) {
      break;
    }
  }
  __laneway_probe_length(site, seen + (seen == 1 && other && *text == *other));
}
