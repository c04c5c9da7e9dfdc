// Usage: preprocess FILE [NAME[=VALUE]...]. Prints the file as simplecpp preprocesses it.
#include <fstream>
#include <iostream>

#include "simplecpp.h"

int main(int argc, char **argv) {
  if (argc < 2)
    return 2;
  simplecpp::DUI options;
  options.defines.assign(argv + 2, argv + argc);
  std::vector<std::string> files;
  simplecpp::OutputList problems;
  std::ifstream input(argv[1]);
  simplecpp::TokenList source(input, files, argv[1], &problems);
  source.removeComments();
  auto headers = simplecpp::load(source, files, options, &problems);
  simplecpp::TokenList output(files);
  simplecpp::preprocess(output, source, files, headers, options, &problems);
  std::cout << output.stringify() << '\n';
  for (const auto &problem : problems)
    std::cerr << problem.location.file() << ':' << problem.location.line << ": " << problem.msg
              << '\n';
  simplecpp::cleanup(headers);
  return problems.empty() ? 0 : 1;
}
