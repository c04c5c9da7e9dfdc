// Each kind of symbol is used on both sides of the ballast, and so from two parts of the module.

#include <cstdio>
#include <cstdlib>

#define APART [[gnu::noinline]]

static volatile int sink;
static thread_local int calls;
static int started = std::printf("started\n");

APART inline int &counter() {
  static int count = std::atoi("5");
  return count;
}

APART static int twice(int n) { return 2 * n + calls++; }
static int (*choose())(int) { return twice; }
int chosen(int) __attribute__((ifunc("_ZL6choosev")));
int aliased(int) __attribute__((alias("_ZL5twicei")));

struct Shape {
  virtual int sides() const { return 3; }
  virtual ~Shape() { std::puts("gone"); }
};

APART static void fail(int n) { throw n + counter()++ + chosen(n) + aliased(n); }

APART int early(int n) {
  fail(n);
  return 0;
}

void ballast(int);
// What <iostream> of libstdc++ 13 puts in every file. Older libraries lack the symbol.
asm(".globl _ZSt21ios_base_library_initv");

// BALLAST

APART static int jump(int n) {
  static void *const labels[] = {&&even, &&odd, &&even};
  goto *labels[n % 3];
even:
  return counter()++ + chosen(n);
odd:
  return aliased(n) + calls;
}

struct Square : Shape {
  int sides() const override { return 4 + started; }
};

int main(int, char **argv) {
  const int n = std::atoi(argv[1]);
  const Shape *shape = n % 2 ? new Square : new Shape;
  ballast(n);
  try {
    early(n);
  } catch (int thrown) {
    std::printf("%d %d %d\n", thrown, jump(n), shape->sides());
  }
  std::printf("%d %d\n", sink, counter());
  delete shape;
}
