// Counts the words of a text. The tests of the page read this program's paths.
#include <stdlib.h>
#include <string.h>

enum Kind { END, WORD, NUMBER, SYMBOL };

struct Token {
  enum Kind kind;
  const char *start;
  int length;
};

static struct Entry {
  const char *word;
  int length, uses;
} table[1 << 10];

volatile long numbers, symbols;

static int is_letter(char c) { return c == '_' || ((c | 32) >= 'a' && (c | 32) <= 'z'); }

static int is_digit(char c) { return c >= '0' && c <= '9'; }

__attribute__((noinline)) void count_word(const char *word, int length) {
  unsigned slot = word[0] * 961 + word[length / 2] * 31 + word[length - 1] + length * 77;
  for (;; slot++) {
    struct Entry *entry = &table[slot % (1 << 10)];
    if (!entry->word) {
      *entry = (struct Entry){word, length, 1};
      return;
    }
    if (entry->length == length && !memcmp(entry->word, word, length)) {
      entry->uses++;
      return;
    }
  }
}

__attribute__((noinline)) struct Token next_token(const char *at) {
  while (*at == ' ')
    at++;
  const char *start = at;
  if (!*at)
    return (struct Token){END, start, 0};
  if (is_digit(*at)) {
    while (is_digit(*at))
      at++;
    return (struct Token){NUMBER, start, at - start};
  }
  if (is_letter(*at)) {
    while (is_letter(*at) || is_digit(*at))
      at++;
    return (struct Token){WORD, start, at - start};
  }
  return (struct Token){SYMBOL, start, at[1] == '=' ? 2 : 1};
}

static const char *take_token(const char *text) {
  struct Token token = next_token(text);
  if (token.kind == END)
    return NULL;
  if (token.kind == WORD)
    count_word(token.start, token.length);
  else if (token.kind == NUMBER)
    numbers++;
  else
    symbols++;
  return token.start + token.length;
}

__attribute__((noinline)) void scanText(const char *text) {
  while (text)
    text = take_token(text);
}

void forget_words(void) { memset(table, 0, sizeof table); }

int main(int argc, char **argv) {
  if (argc > 2)
    forget_words();
  for (int round = 0; round < 1000 * argc; round++)
    scanText("if (count >= 10) total += price_2 * (count - 1);  else return total / 100;");
  return 0;
}
