// The frame of the programs that bench/soak/texts.py writes.

#include <algorithm>
#include <cctype>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <sstream>
#include <string>
#include <sys/mman.h>

using u8 = uint8_t;
using u32 = uint32_t;

enum { PAGE = 4096, LONGEST = 90, ROUNDS = 3000 };

// A scan may keep its place here, where its own bytes may lie too.
struct State {
  u32 position, words[4];
  u8 bytes[LONGEST + 2];
  FILE *stream;
};

// Both texts are `n` bytes and then a zero. `a` often ends with its page, and `b` starts with one.
using Function = u32(State *s, u8 *a, u8 *b, u32 n, u32 x);

static const u8 KINDS[256] = {0, 1, 1, 0, 2, 2, 2, 0, 0, 1, 3, 3, 3};

static Function FUNCTIONS;

static u32 seed;

static u32 draw() {
  seed = seed * 1664525 + 1013904223;
  return seed >> 8;
}

static u32 digest(const void *bytes, size_t length) {
  u32 sum = length;
  for (size_t at = 0; at < length; at++) {
    sum = sum * 31 + static_cast<const u8 *>(bytes)[at];
  }
  return sum;
}

static u32 sign(int order) { return (order > 0) - (order < 0); }

// A page between two that fault.
static u8 *fenced() {
  u8 *all = static_cast<u8 *>(mmap(nullptr, 3 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0));
  mprotect(all + PAGE, PAGE, PROT_READ | PROT_WRITE);
  return all + PAGE;
}

int main(int, char **arguments) {
  static Function *const functions[] = {FUNCTIONS};
  static const char runs[][8] = {"abcxyz_", "0123459", "  \t\n  ", "\1\2\4\5\6\11\12",
                                 "\x80\xff\xc3z"};
  static State state;
  static char file[PAGE];
  state.stream = fmemopen(file, sizeof file, "w+");
  seed = digest(arguments[1], strlen(arguments[1]));
  u8 *first = fenced(), *second = fenced();
  const u32 longest = 4 + draw() % (LONGEST - 4);
  u32 sum = 0;
  for (u32 round = 0; round < ROUNDS; round++) {
    const u32 n = draw() % longest, place = draw() % 4;
    u8 *a = place == 0 ? state.bytes : first + PAGE - 1 - n - (place == 1 ? 0 : draw() % 60);
    u8 *b = draw() % 2 ? second : second + PAGE - 1 - n;
    const char *run = runs[draw() % 5];
    for (u32 at = 0; at < n; at++) {
      a[at] = draw() % 24 ? run[draw() % strlen(run)] : 1 + draw() % 255;
      b[at] = draw() % 24 ? a[at] : 1 + draw() % 255;
    }
    a[n] = b[n] = 0;
    if (round % 200 == 0) {
      rewind(state.stream);
    }
    for (Function *function : functions) {
      sum = sum * 33 + function(&state, a, b, n, draw());
    }
    sum += digest(a, n) + digest(b, n) + digest(state.words, sizeof state.words);
  }
  fflush(state.stream);
  printf("%08x\n", sum + digest(file, sizeof file));
}
