// Calls the C library, and scans bytes, with every short length against pages that fault. Training
// sees only short texts; any other input has long ones too.

#include <ctype.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define KERNEL __attribute__((noinline)) static unsigned long

enum { PAGE = 4096 };

static char *end_of_page(void) {
  char *all = mmap(0, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  mprotect(all + PAGE, PAGE, PROT_NONE);
  return all + PAGE;
}

KERNEL search(const char *a, size_t n, int c) {
  const char *first = strchr(a, c), *second = memchr(a, c, n);
  return strlen(a) + 3 * (first ? first - a : 99) + 5 * (second ? second - a : 98);
}

// The values count, and not only their signs.
KERNEL compare(const char *a, const char *b, size_t n) {
  return strcmp(a, b) + 3 * strncmp(a, b, n / 2) + 5 * (memcmp(a, b, n) < 0) +
         7 * !memcmp(a + n + 1, b + n + 1, n >> 10);
}

KERNEL write(char *a, char *b, size_t n) {
  memcpy(b, a, n);
  memmove(a + 1, a, n - (n > 0));
  memset(b + n / 2, 'a' + n % 7, n - n / 2);
  return a[n / 2] + b[n / 3] + b[n - (n > 0)];
}

KERNEL classify(int c, FILE *out) {
  return (tolower)(c) + 3 * (isalpha)(c) + 5 * !!isspace(c) + putc(c, out);
}

KERNEL word(const char *a) {
  const char *at = a;
  while ((*at >= 'a' && *at <= 'z') || *at == '_') {
    at++;
  }
  return at - a;
}

// Its last byte is the last of the page.
KERNEL common(const char *a, const char *b, unsigned n) {
  unsigned same = 0;
  while (same < n && a[same] == b[same]) {
    same++;
  }
  return same;
}

struct cursor {
  char text[16];
  unsigned position;
};

// The scan may run on into the position that it writes.
KERNEL skip(const char *text, unsigned *position) {
  *position = 0;
  while (text[*position] == ' ' || text[*position] == 16) {
    ++*position;
  }
  return *position;
}

int main(int count, char **arguments) {
  char *ends[] = {end_of_page(), end_of_page()}, *printed;
  size_t length;
  FILE *out = open_memstream(&printed, &length);
  unsigned long sum = 0, seed = atoi(arguments[1]), longest = seed == 1 ? 15 : 80;
  for (int round = 0; round < 40000; round++) {
    seed = seed * 6364136223846793005 + 1442695040888963407;
    size_t n = (seed >> 33) % longest, odd = (seed >> 44) % (n + 9);
    size_t gap = longest > 15 || round % 64 == 0 ? (seed >> 54) % 20 : 99;
    char *a = ends[0] - n - 1 - gap, *b = ends[1] - n - 1 - gap / 2;
    for (size_t at = 0; at < n; at++) {
      a[at] = b[at] = 'a' + (at * 7 + round) % 26;
    }
    if (odd < n) {
      a[odd] = seed >> 24 | 128;
    }
    a[n] = b[n] = 0;
    sum = sum * 31 + search(a, n, round % 9 ? 'a' + round % 26 : 256) + compare(a, b, n);
    sum = sum * 31 + word(a) + common(a, b, n + 1) + classify((int)(seed >> 20 & 255) - 1, out);
    sum = sum * 31 + write(a, b, n);
    struct cursor cursor = {"                "};
    cursor.text[n % 16] = longest > 15 && round % 2 ? ' ' : 'x';
    sum = sum * 31 + skip((char *)&cursor, &cursor.position);
    if (round == 20000) {
      uselocale(newlocale(LC_ALL_MASK, "C.UTF-8", 0));
    }
  }
  fclose(out);
  for (size_t at = 0; at < length; at++) {
    sum = sum * 31 + printed[at];
  }
  printf("%lx\n", sum);
}
