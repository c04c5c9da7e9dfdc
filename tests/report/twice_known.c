// The last test of `step` is known only after both assignments, and not after either alone.
volatile int sink, setting;

#define MIX(hash)                                                                                  \
  sink = hash = (hash ^ hash >> 15) * 2246822519U;                                                 \
  sink = hash = (hash ^ hash >> 13) * 3266489917U

__attribute__((noinline)) void tell(int level) { sink = level; }

__attribute__((noinline)) unsigned step(unsigned hash, int is_quiet, int inherits) {
  int outer = setting, level = setting;
  if (is_quiet) {
    outer = 0;
    tell(1);
  }
  MIX(hash);
  if (inherits) {
    level = outer;
    tell(2);
  }
  MIX(hash);
  if (level > 3) {
    tell(level);
  }
  return hash;
}

int main(int argc, char **argv) {
  unsigned hash = argc;
  for (int i = 0; i < 100000; i++) {
    setting = i % 3 * 3;
    hash = step(hash, i % 8 != 0, i % 7 != 0);
  }
}
