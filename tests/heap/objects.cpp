// C++'s operators, and blocks that may and may not go on the stack.

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>

#define OPAQUE extern "C" __attribute__((noinline))

static char *volatile escaped;
static volatile size_t too_much = SIZE_MAX / 4;
static int handled;

OPAQUE long fill(char *block, size_t size, int seed) {
  long sum = 0;
  for (size_t at = 0; at < size; at++) {
    sum += block[at] = char(seed + at + (at > 0 ? block[at - 1] : 0));
  }
  return sum;
}

OPAQUE long add_up(const char *block, size_t size) {
  long sum = 0;
  for (size_t at = 0; at < size; at++) {
    sum = sum * 3 % 1009 + block[at];
  }
  return sum;
}

OPAQUE void discard(char *block) { free(block); }

OPAQUE void maybe_throw(int turn) {
  if (turn % 97 == 0) {
    throw turn;
  }
}

struct Buffer {
  char *bytes;
  explicit Buffer(size_t size) : bytes(new char[size]) {}
  ~Buffer() { delete[] bytes; }
};

// Training sees only sizes that fit the slot.
OPAQUE long local_of_any_size(size_t size, int turn) {
  try {
    Buffer buffer(size);
    fill(buffer.bytes, size, turn);
    maybe_throw(turn);
    return add_up(buffer.bytes, size);
  } catch (int) {
    return 1;
  }
}

// Each block is still in use when the next is made, and the slot is dirty when it serves again.
OPAQUE long local_overlapping(int turns) {
  long sum = 0;
  char *previous = nullptr;
  for (int turn = 0; turn < turns; turn++) {
    char *block = static_cast<char *>(calloc(5, 8));
    sum += add_up(block, 40) + fill(block, 40, turn);
    sum += previous != nullptr ? add_up(previous, 40) : 0;
    free(previous);
    previous = block;
  }
  free(previous);
  return sum;
}

// Training takes neither of the ways out.
OPAQUE long heap_if_stored(int turn, bool stores) {
  char *block = static_cast<char *>(malloc(40));
  const long sum = fill(block, 40, turn);
  if (stores) {
    escaped = block;
  } else {
    free(block);
  }
  return sum;
}

OPAQUE long heap_if_freed_elsewhere(int turn, bool hands_on) {
  char *block = static_cast<char *>(malloc(40));
  const long sum = fill(block, 40, turn);
  hands_on ? discard(block) : free(block);
  return sum;
}

OPAQUE long heap_in_recursion(int depth) {
  Buffer buffer(200);
  fill(buffer.bytes, 200, depth);
  const long below = depth > 0 ? heap_in_recursion(depth - 1) : 0;
  return below + add_up(buffer.bytes, 200);
}

OPAQUE long hot_new(size_t size) {
  try {
    escaped = new char[size];
    const long sum = fill(escaped, size, 1);
    delete[] escaped;
    return sum;
  } catch (const std::bad_alloc &) {
    return -1;
  }
}

struct alignas(256) Aligned {
  char bytes[256];
};

int main(int, char **words) {
  const int input = atoi(words[1]);
  long sum = local_overlapping(500 + input);
  for (int turn = 0; turn < 500; turn++) {
    sum += local_of_any_size(turn % 200 * input, turn) + heap_in_recursion(input) + hot_new(turn);
    escaped = nullptr;
    sum += heap_if_stored(turn, input > 1) + heap_if_freed_elsewhere(turn, input > 1);
    sum += escaped != nullptr ? add_up(escaped, 40) : 0;
  }
  std::set_new_handler([] { ++handled < 3 || std::set_new_handler(nullptr); });
  const long failure = hot_new(too_much);
  escaped = new (std::nothrow) char[too_much];
  printf("%ld %ld %d %d\n", sum, failure, handled, escaped == nullptr);
  Aligned *volatile aligned = new Aligned[3];
  printf("%d\n", int(reinterpret_cast<uintptr_t>(aligned) % 256));
  delete[] aligned;
}
