// Usage: peak_memory FILE COMMAND...
// Runs the command, and writes to the file the peak resident size of its largest process, in KiB.
//
// A process inherits the peak of the one that started it, so laneway cannot ask for this itself.

#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int count, char **words) {
  const pid_t child = count > 2 ? fork() : -1;
  if (child == 0) {
    execv(words[2], &words[2]);
    _exit(127);
  }
  struct rusage usage;
  if (child < 0 || wait4(child, NULL, 0, &usage) < 0) {
    perror("peak_memory");
    return 1;
  }
  FILE *file = fopen(words[1], "w");
  return file == NULL || fprintf(file, "%ld", usage.ru_maxrss) < 0 || fclose(file) != 0;
}
