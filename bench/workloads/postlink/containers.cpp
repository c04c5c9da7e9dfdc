// Work for a C++ compiler: templates to instantiate, and loops to optimize.
#include <algorithm>
#include <map>
#include <vector>

std::vector<int> most_frequent(const std::vector<int> &values, std::size_t count) {
  std::map<int, int> counts;
  for (int value : values)
    counts[value]++;
  std::vector<int> keys;
  for (const auto &[key, _] : counts)
    keys.push_back(key);
  std::sort(keys.begin(), keys.end(), [&](int a, int b) { return counts[a] > counts[b]; });
  keys.resize(std::min(count, keys.size()));
  return keys;
}
