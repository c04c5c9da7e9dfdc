// Figure 1 of Bodík, Gupta and Soffa, "Interprocedural Conditional Branch Elimination", rebuilt
// from the prose, with its names for the branches. It reads a file of argv[1] * 40,960 bytes, and
// cannot open one of length 0.
#include <stdio.h>
#include <stdlib.h>

#define NOINLINE __attribute__((noinline))

enum { MAGIC = 0x5ca1ab1e, BUFFER_BYTES = 4096 };

struct stream {
  int magic;
  short readable;
  unsigned char *next, *end, *buffer;
  int buffers_left;
};

// Each refusal does something of its own, so that clang does not fuse the three tests.
static int no_stream, bad_magic, not_readable;

NOINLINE static struct stream *open_stream(int buffers) {
  struct stream *s = buffers > 0 ? calloc(1, sizeof *s + BUFFER_BYTES) : NULL;
  if (s == NULL)
    return NULL;
  s->magic = MAGIC;
  s->readable = 1;
  s->buffer = (unsigned char *)(s + 1);
  s->buffers_left = buffers;
  return s;
}

// It stores a character, which for all that a compiler knows overwrites the magic number.
NOINLINE static int fillbuf(struct stream *s) {
  if (s->buffers_left == 0)
    return EOF;
  s->buffer[0] = s->buffers_left--;
  s->next = s->buffer;
  s->end = s->buffer + BUFFER_BYTES;
  return *s->next++;
}

NOINLINE static int get_char(struct stream *s) {
  if (s == NULL) // P1
    return no_stream++, EOF;
  if (s->magic != MAGIC) // P2
    return bad_magic++, EOF;
  if (!s->readable) // P3
    return not_readable++, EOF;
  if (s->next < s->end)
    return *s->next++;
  return fillbuf(s);
}

int main(int argc, char **argv) {
  struct stream *s = open_stream(argc > 1 ? 10 * atoi(argv[1]) : 0);
  unsigned sum = 0;
  for (int c; (c = get_char(s)) != EOF;) // P0
    sum = sum * 31 + c;
  printf("%u %d %d %d\n", sum, no_stream, bad_magic, not_readable);
}
