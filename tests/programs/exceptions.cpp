// Throws through correlated branches, destructors and virtual calls. Input 1 rarely throws.
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <stdexcept>
#include <vector>

static unsigned trail;

struct Note {
  unsigned mark;
  ~Note() { trail = trail * 7 + mark; }
};

struct Step {
  virtual ~Step() = default;
  virtual int apply(int x) const = 0;
};

struct Halve : Step {
  int apply(int x) const override { return x < 0 ? -1 : x / 2; }
};

struct Limit : Step {
  int most;
  explicit Limit(int most) : most(most) {}
  __attribute__((noinline)) int apply(int x) const override {
    Note note{3};
    if (x < 0)
      return -1;
    if (x > most)
      throw std::range_error("too large");
    if (x == most / 2)
      throw x;
    return x;
  }
};

__attribute__((noinline)) static int guarded(const Step &step, int x, bool noted) {
  if (noted)
    trail++;
  try {
    Note note{1};
    x = step.apply(x);
    if (x < 0)
      return 0;
  } catch (const std::range_error &) {
    x = noted ? 1 : 2;
  }
  if (noted)
    trail += 2;
  return x;
}

int main(int argc, char **argv) {
  int scale = argc > 1 ? std::atoi(argv[1]) : 1;
  std::vector<std::unique_ptr<Step>> steps;
  steps.push_back(std::make_unique<Limit>(995 / scale));
  steps.push_back(std::make_unique<Halve>());
  unsigned sum = 0;
  for (int i = 0; i < 5000; i++) {
    try {
      sum = sum * 31 + guarded(*steps[i % 7 == 0], i % 1100 - 100, i % 3 != 0);
    } catch (int thrown) {
      sum += thrown;
    }
  }
  std::printf("%u %u\n", sum, trail);
}
