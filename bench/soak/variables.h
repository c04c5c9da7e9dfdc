// What every program of variables.py starts with. That defines FUNCTIONS.

typedef unsigned u32;
typedef unsigned long u64;
typedef u32 Function(u32, u32);

// A call to one of these keeps its branch from becoming a select, and no pass sees into it.
#define OPAQUE __attribute__((noinline, optnone)) static

// Enough for rare paths to run too, in about a millisecond.
enum { ROUNDS = 1024 };

static Function FUNCTIONS;
static Function *const table[] = {FUNCTIONS};
static u32 cells[16];
static u64 hash, stream;

OPAQUE void note(u64 value) {
  hash = (hash + value + 1) * 0x9e3779b97f4a7c15;
  hash ^= hash >> 32;
}

// Values hardly ever repeat, so taking the wrong one shows.
OPAQUE u32 fresh(void) {
  stream = stream * 6364136223846793005 + 1442695040888963407;
  return stream >> 32;
}

// Prints a line for each function, so that a difference names it.
OPAQUE void exercise(Function *function, const char *input) {
  hash = stream = 0;
  for (u32 index = 0; index < sizeof cells / sizeof *cells; index++) {
    cells[index] = fresh();
  }
  const char *digit = input;
  for (u32 round = 0; round < ROUNDS; round++) {
    stream += *digit;
    note(function(fresh(), *digit - '0'));
    digit = digit[1] ? digit + 1 : input;
  }
  __builtin_printf("%016lx\n", hash);
}

int main(int count, char **arguments) {
  for (u32 index = 0; index < sizeof table / sizeof *table; index++) {
    exercise(table[index], arguments[count - 1]);
  }
}
