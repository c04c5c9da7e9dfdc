// What glibc.c does for malloc, for the program's calls of C++'s new in libstdc++.

#include <stddef.h>

#define HIDDEN __attribute__((visibility("hidden")))

HIDDEN void *__laneway_note_block(void *block, size_t size);
void *__real__Znwm(size_t size);
void *__real__Znam(size_t size);

HIDDEN void *__wrap__Znwm(size_t size) { return __laneway_note_block(__real__Znwm(size), size); }

HIDDEN void *__wrap__Znam(size_t size) { return __laneway_note_block(__real__Znam(size), size); }
