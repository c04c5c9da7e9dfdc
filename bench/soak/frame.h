// What every program of features.py starts with. That defines THREADS and FUNCTIONS.

#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

typedef unsigned u32;
struct State;
typedef u32 Function(State *, u32, u32);

struct State {
  u32 r[4], mode, fuel, hash;
  Function *callback;
  unsigned char code[32];
  const char *input;
  // It moves when it grows, and ends with a zero.
  char *text;
  u32 divisor;
};

static Function FUNCTIONS;
static Function *const table[] = {FUNCTIONS};
static const u32 COUNT = sizeof table / sizeof *table;

#if THREADS
static thread_local u32 global;
#else
static u32 global;
#endif

static void note(State *s, u32 value) { s->hash = (s->hash ^ value) * 16777619u + (s->hash >> 13); }

static const unsigned char classes[16] = {0, 1, 1, 2, 0, 4, 4, 4, 3, 0, 0, 7, 1, 2, 0, 255};

static u32 lesser(u32 a, u32 b) { return a < b ? a : b; }

// These stay calls, so that only their summaries say what they do.
#define APART __attribute__((noinline)) static

struct Pair {
  unsigned long value;
  bool is_present;
};
APART Pair lookup(const State *s, u32 key) {
  return s->r[key & 3] & 1 ? Pair{s->mode + key, true} : Pair{0, false};
}

APART u32 weigh(const State *s, u32 key) { return s->r[key & 3] * 3 + global; }
APART void bump(u32 *place) { ++*place; }
APART void set_mode(State *s, u32 mode) { s->mode = mode, bump(&s->r[1]); }

APART void retext(State *s, u32 length) {
  length = 4 + (length & 15);
  char *text = (char *)malloc(length + 1);
  memset(text, 'a' + length, length);
  text[length] = 0;
  free(s->text);
  s->text = text;
}

struct Fault {
  u32 code;
};
struct Worse : Fault {};
struct Guard {
  State *s;
  u32 mode;
  ~Guard() { note(s, s->mode), s->mode = mode; }
};

struct Object {
  virtual u32 act(State *s, u32 a, u32 b) const { return a < b ? s->mode : 0; }
};
template <u32 N> struct Caller : Object {
  u32 act(State *s, u32 a, u32 b) const override { return table[N % COUNT](s, b, a + N); }
};
static const Object plain;
static const Caller<1> first;
static const Caller<2> second;
static const Object *const objects[] = {&plain, &first, &second};

static u32 atomic_sum, locked_sum, go, message;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void add_atomically(u32 value) { __atomic_fetch_add(&atomic_sum, value, __ATOMIC_RELAXED); }

static void add_under_lock(u32 value) {
  pthread_mutex_lock(&lock);
  locked_sum += value;
  pthread_mutex_unlock(&lock);
}

static void *work(void *state) {
  State *s = (State *)state;
  while (!__atomic_load_n(&go, __ATOMIC_ACQUIRE)) {
    sched_yield();
  }
  note(s, message);
  retext(s, 0);
  for (const char *digit = s->input; digit[0] && digit[1]; digit++) {
    const u32 a = digit[0] - '0', b = digit[1] - '0';
    s->fuel = 12;
    s->divisor = a + b == 18 ? 3 : 10;
    s->callback = table[b % COUNT];
    s->code[(digit - s->input) % sizeof s->code] = a + b;
    try {
      note(s, table[(a + (s->hash >> 31)) % COUNT](s, a, b & 1 ? s->hash : b));
    } catch (Fault &fault) {
      note(s, fault.code);
    } catch (u32 value) {
      note(s, ~value);
    }
    note(s, s->r[0] ^ s->r[1] ^ s->r[2] ^ s->r[3] ^ s->mode ^ global);
  }
  free(s->text);
  return nullptr;
}

int main(int, char **argv) {
  State states[THREADS + 1] = {};
  pthread_t threads[THREADS + 1];
  for (u32 index = 0; index <= THREADS; index++) {
    states[index].input = argv[1] + index;
    if (index > 0 && pthread_create(&threads[index], nullptr, work, &states[index]) != 0) {
      return 1;
    }
  }
  message = __builtin_strlen(argv[1]);
  __atomic_store_n(&go, 1, __ATOMIC_RELEASE);
  work(&states[0]);
  for (u32 index = 0; index <= THREADS; index++) {
    if (index > 0) {
      pthread_join(threads[index], nullptr);
    }
    __builtin_printf("%08x ", states[index].hash);
  }
  __builtin_printf("%08x %08x\n", atomic_sum, locked_sum);
}
