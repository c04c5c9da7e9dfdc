// A virtual call that may throw starts by testing what its caller has just tested, and returns
// what its caller tests next.
#include <cstdio>
#include <cstdlib>
#include <stdexcept>

struct Item {
  unsigned key, uses;
};

struct Index {
  virtual ~Index() = default;
  virtual Item *find(Item *items, unsigned key) = 0;
};

struct Direct : Index {
  __attribute__((noinline)) Item *find(Item *items, unsigned key) override {
    if (key == 0)
      return nullptr;
    Item &item = items[key % 61];
    if (++item.uses % 50000 == 0)
      throw std::overflow_error("worn out");
    if (item.key > key)
      return nullptr;
    item.key = key / 2;
    return &item;
  }
};

struct Empty : Index {
  Item *find(Item *, unsigned) override { return nullptr; }
};

int main(int argc, char **argv) {
  static Item items[61];
  Direct direct;
  Empty empty;
  Index *volatile indices[] = {&direct, &empty};
  unsigned seed = argc > 1 ? std::atoi(argv[1]) : 1, sum = 0;
  for (int i = 0; i < 4000000; i++) {
    unsigned key = (seed = seed * 1103515245 + 12345) >> 24;
    if (key == 0)
      continue;
    try {
      if (Item *item = indices[i == 99]->find(items, key))
        sum += item->uses;
    } catch (const std::overflow_error &) {
      sum *= 3;
    }
  }
  std::printf("%u\n", sum);
}
