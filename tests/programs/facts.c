// Each kernel repeats work that only one kind of fact shows to be needless. The tests choose one by
// defining KERNEL.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define APART __attribute__((noinline))

// Too much code for LLVM to copy for the sake of a branch.
#define MIX(x) ((x) = ((x) ^ (x) >> 13) * 0x9e3779b97f4a7c15UL + 1)
#define STIR(x) (MIX(x), MIX(x), MIX(x), MIX(x))

typedef unsigned long word;

struct job {
  word urgent, done, level, total, state;
  char *name;
};

word early, late;

// A branch that stays one, since its arm has an effect.
#define WHEN(condition, counter, x)                                                                \
  if (condition) {                                                                                 \
    counter += (x);                                                                                \
  }

APART static void account(struct job *job, word x) {
  if (x == 0) {
    abort();
  }
  job->done += x;
  job->total += strlen(job->name);
}

// The callee writes other fields, and calls the library.
APART word summaries(struct job *job, word x) {
  WHEN(job->urgent, early, x)
  STIR(x);
  account(job, x | 1);
  WHEN(job->urgent, late, x)
  return x;
}

APART static word confined_step(struct job *job, char *out, word x) {
  WHEN(job->urgent, early, x)
  STIR(x);
  *out = (char)x;
  WHEN(job->urgent, late, x)
  return x;
}

// A store of a character may alias anything, but nothing in memory points to `own`.
APART word points_to(struct job *job, word x) {
  struct job own[2] = {{.urgent = job->urgent}, {.urgent = !job->urgent}};
  return confined_step(&own[x >> 20 & 1], job->name + 1, x | 256);
}

struct result {
  word value;
  int failed;
};

APART static struct result halve(word x) {
  if (x >> 20 & 1) {
    early += x;
    return (struct result){0, 1};
  }
  late++;
  return (struct result){x / 2, 0};
}

APART word pairs(struct job *job, word x) {
  const struct result half = halve(x);
  WHEN(half.failed, job->done, x)
  return STIR(x) + half.value;
}

APART word bits(struct job *job, word x) {
  word flags = job->level;
  if (job->urgent) {
    early += x;
    flags |= 0x400;
  } else {
    flags &= ~0x400UL;
  }
  job->level = STIR(x) + flags;
  WHEN(flags & 0x400, late, x)
  return x;
}

APART word sets(struct job *job, word x) {
  const unsigned char letter = "a, z"[x >> 20 & 3];
  switch (letter) {
  case 'a':
  case 'z':
    early += x;
    break;
  case ' ':
    job->done += x;
    break;
  default:
    job->total += x;
  }
  STIR(x);
  WHEN(letter == 'm' - job->state % 2, late, x)
  return x;
}

APART word relations(struct job *job, word x) {
  const word index = x >> 20 & 0xffff, size = job->level | 0xf000, limit = job->total;
  WHEN(index < (size < limit ? size : limit), early, x)
  STIR(x);
  WHEN(index + 1 > size, late, x)
  return x;
}

static const unsigned char classes[256] = {['0' ... '9'] = 1, ['a' ... 'z'] = 2, [' '] = 4};

APART word tables(struct job *job, word x) {
  const unsigned char letter = job->name[x >> 20 & 7];
  WHEN(letter >= 'a' && letter <= 'z', early, x)
  STIR(x);
  WHEN(classes[letter] & 5, late, x)
  return x;
}

// The second read is of another type, which may alias anything.
APART word tags(struct job *job, word x) {
  typedef word __attribute__((may_alias)) any;
  if (job->urgent) {
    job->state = 0;
  } else {
    early += x;
    job->state = 1;
  }
  STIR(x);
  WHEN(*(any *)&job->state, job->done, x)
  return x;
}

APART static word aligned(word offset, word x) {
  STIR(x);
  WHEN(offset & 1, late, x)
  WHEN(offset & 4, early, x)
  return x + offset;
}

APART word callers(struct job *job, word x) {
  return aligned(x << 3, aligned(job->done & ~7UL, x));
}

APART word divisor(struct job *job, word x) { return STIR(x) % job->state; }

// Its mode is nearly always 3.
APART word usual_value(struct job *job, word x) {
  const word mode = job->state - 1018;
  for (int round = 0; round < 2; round++) {
    WHEN(mode & 1, early, MIX(x))
    WHEN(mode & 2, late, MIX(x))
    WHEN(mode & 4, job->done, MIX(x))
    WHEN(mode & 8, job->total, MIX(x))
  }
  return x;
}

APART static word twice(word x) { return early += x, x * 2; }
APART static word thrice(word x) { return late += x, x * 3; }

APART word targets(struct job *job, word x) {
  word (*step)(word) = twice;
  if (job->urgent) {
    job->done += x;
    step = thrice;
  }
  STIR(x);
  return step(x) + 1;
}

unsigned weights[8] = {1, 2, 3};

APART static word weigh(word x) {
  word weight = weights[x & 7];
  return STIR(weight), STIR(weight), STIR(weight), STIR(weight);
}

APART word pure_calls(struct job *job, word x) {
  weights[x >> 9 & 7]++;
  WHEN(x >> 20 & 15, job->done, weigh(x))
  job->total += x;
  return weigh(x);
}

APART word dead_stores(struct job *job, word x) {
  job->done = x;
  job->total = x + 1;
  if (x >> 20 & 15) {
    job->done = MIX(x);
    job->total = MIX(x);
    return x;
  }
  return puts("") < 0 ? 0 : MIX(x);
}

APART word dead_code(struct job *job, word x) {
  word digest = x;
  STIR(digest);
  WHEN((x >> 20 & 63) == 0, early, digest)
  job->done++;
  WHEN((x >> 30 & 63) == 0, late, digest)
  return x;
}

// It has an effect before it knows whether it is to do much.
#define MUCH(x) (STIR(x), STIR(x), STIR(x), STIR(x), early += (x), STIR(x), STIR(x), late += (x))
static word push(struct job *job, word x) {
  job->done++;
  if (x >> 20 & 255) {
    return job->total += x;
  }
  char line[32];
  for (int i = 0; i < 3; i++) {
    MUCH(x), MUCH(x), MUCH(x), MUCH(x), MUCH(x), MUCH(x), MUCH(x), MUCH(x), MUCH(x), MUCH(x);
    x += snprintf(line, sizeof line, "%c", 'a') + line[0];
  }
  return x;
}

APART word heads(struct job *job, word x) {
  return push(job, x) * 3 + push(job, x * 5) * 7 + push(job, x * 9) * 11 + push(job, x * 17);
}

APART static void grow(struct job *job) {
  job->name = realloc(job->name, 16 + (++job->level & 15));
  job->state += 2;
}

// The rare call changes the fields, and frees memory.
APART static word rare_call_loop(struct job *job, word x) {
  for (int i = 0; i < 64; i++) {
    if (MIX(x) >> 20 & 1023) {
      x += job->state ^ job->level;
    } else {
      grow(job);
    }
  }
  return x;
}

APART word rare_call(struct job *job, word x) {
  return rare_call_loop(job, x + job->state + job->level);
}

// Hides where the job lies, for all but the kernels that are about that.
struct job *volatile somewhere;

int main(int argc, char **argv) {
  word x = strtoul(argv[argc - 1], NULL, 10), sum = 0;
  struct job *job = calloc(1, sizeof *job);
  job->name = strdup("ab cd 12");
  job->state = x < 9 ? 1021 : 1024;
  job->total = 0x10000;
  somewhere = job;
  for (int i = 0; i < 200000; i++) {
    job->urgent = MIX(x) >> 30 & 1;
    sum += KERNEL(somewhere, x);
  }
  printf("%lu %lu %lu %lu %lu\n", sum, early, late, job->done, job->total);
}
