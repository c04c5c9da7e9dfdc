// Linked once and loaded once more, so that blocks cross in both directions.

#include <stdlib.h>
#include <string.h>

void *__libc_malloc(size_t size);

char *exchange(char *given) {
  char *returned = __libc_malloc(strlen(given) + 1);
  strcpy(returned, given);
  free(given);
  return returned;
}
