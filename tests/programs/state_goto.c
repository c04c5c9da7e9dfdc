// A scanner that dispatches through a table of labels, on a state that each arm has just set, and
// a second one that keeps its state in memory.
#include <stdio.h>
#include <stdlib.h>

enum { GAP, WORD, NUMBER, QUOTE, ESCAPE };

struct scanner {
  int state;
  unsigned words, value, quoted;
};

__attribute__((noinline)) static void by_goto(struct scanner *s, const char *p, const char *end) {
  static const void *const states[] = {&&gap, &&word, &&number, &&quote, &&escape};
  int state = s->state;
  for (; p != end; p++) {
    goto *states[state];
  gap:
    if (*p == '"')
      state = QUOTE;
    else if (*p >= 'a')
      s->words++, state = WORD;
    else if (*p >= '0')
      s->value++, state = NUMBER;
    continue;
  word:
    if (*p < 'a')
      state = GAP;
    continue;
  number:
    if (*p >= '0' && *p <= '9')
      s->value += *p;
    else
      state = GAP;
    continue;
  quote:
    if (*p == '"')
      state = GAP;
    else if (*p == '\\')
      state = ESCAPE;
    else
      s->quoted++;
    continue;
  escape:
    s->quoted ^= *p;
    state = QUOTE;
  }
  s->state = state;
}

__attribute__((noinline)) static void in_memory(struct scanner *s, const char *p, const char *end) {
  for (; p != end; p++) {
    char c = *p;
    switch (s->state) {
    case GAP:
      if (c == '"')
        s->state = QUOTE;
      else if (c >= 'a')
        s->words++, s->state = WORD;
      else if (c >= '0')
        s->value++, s->state = NUMBER;
      break;
    case WORD:
      if (c < 'a')
        s->state = GAP;
      break;
    case NUMBER:
      if (c >= '0' && c <= '9')
        s->value += c;
      else
        s->state = GAP;
      break;
    case QUOTE:
      if (c == '"')
        s->state = GAP;
      else if (c == '\\')
        s->state = ESCAPE;
      else
        s->quoted++;
      break;
    case ESCAPE:
      s->quoted ^= c;
      s->state = QUOTE;
    }
  }
}

int main(int argc, char **argv) {
  static char text[1024];
  unsigned seed = argc > 1 ? atoi(argv[1]) : 1;
  for (int i = 0; i < 1024; i++) {
    seed = seed * 1103515245 + 12345;
    text[i] = "abcdefghijklmnopqrstuv  01234 \"\\"[seed >> 27];
  }
  struct scanner first = {GAP, 0, 0, 0}, second = first;
  for (int k = 0; k < 20000; k++) {
    by_goto(&first, text + k % 900, text + k % 900 + 8 + k % 9);
    in_memory(&second, text + k % 800, text + k % 800 + 8 + k % 7);
  }
  printf("%u %u\n", first.words + first.value + first.quoted,
         second.words + second.value + second.quoted);
}
