// Usage: search FILE PATTERN.... Prints how often each pattern matches in the file's lines, and how
// many bytes its groups captured.
#include <cstdio>
#include <fstream>
#include <string>
#include <string_view>
#include <vector>

#include "oniguruma.h"

static const UChar *bytes(const char *text) { return reinterpret_cast<const UChar *>(text); }

static bool search(const std::vector<std::string> &lines, std::string_view pattern) {
  regex_t *regex = nullptr;
  if (onig_new(&regex, bytes(pattern.begin()), bytes(pattern.end()), ONIG_OPTION_NONE,
               ONIG_ENCODING_UTF8, ONIG_SYNTAX_DEFAULT, nullptr) != ONIG_NORMAL)
    return false;
  OnigRegion *groups = onig_region_new();
  long matches = 0, captured = 0;
  for (const std::string &line : lines) {
    const UChar *first = bytes(line.data()), *end = first + line.size(), *from = first;
    while (onig_search(regex, first, end, from, end, groups, ONIG_OPTION_NONE) >= 0) {
      matches++;
      for (int group = 0; group < groups->num_regs; group++)
        captured += groups->end[group] - groups->beg[group];
      if (first + groups->end[0] == from)
        break;
      from = first + groups->end[0];
    }
  }
  std::printf("%ld %ld\n", matches, captured);
  onig_region_free(groups, 1);
  onig_free(regex);
  return true;
}

int main(int argc, char **argv) {
  if (argc < 3)
    return 2;
  OnigEncoding encoding = ONIG_ENCODING_UTF8;
  onig_initialize(&encoding, 1);
  std::vector<std::string> lines;
  std::ifstream input(argv[1]);
  for (std::string line; std::getline(input, line);)
    lines.push_back(line);
  for (int index = 2; index < argc; index++)
    if (!search(lines, argv[index]))
      return 1;
}
