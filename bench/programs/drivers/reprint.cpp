// Usage: reprint indented|compact FILE... Loads each document with TinyXML-2, and prints it.
#include <cstdio>
#include <cstring>

#include "tinyxml2.h"

int main(int argc, char **argv) {
  if (argc < 3)
    return 2;
  bool compact = std::strcmp(argv[1], "compact") == 0;
  for (int at = 2; at < argc; at++) {
    tinyxml2::XMLDocument document(true, compact ? tinyxml2::COLLAPSE_WHITESPACE
                                                 : tinyxml2::PRESERVE_WHITESPACE);
    if (document.LoadFile(argv[at]) != tinyxml2::XML_SUCCESS) {
      std::fprintf(stderr, "%s: %s\n", argv[at], document.ErrorStr());
      return 1;
    }
    tinyxml2::XMLPrinter printer(nullptr, compact);
    document.Print(&printer);
    std::fputs(printer.CStr(), stdout);
  }
}
