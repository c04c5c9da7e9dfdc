// With `--listen SOCKET`, answers numbers with their Collatz steps until SIGTERM. With `SOCKET`,
// asks.

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static void stop(int signal) { exit(0); }

static int serve(int door, struct sockaddr_un *address) {
  signal(SIGTERM, stop);
  // The socket gets its name only once it accepts connections.
  struct sockaddr_un draft = {AF_UNIX, "draft.sock"};
  if (bind(door, (struct sockaddr *)&draft, sizeof draft) || listen(door, 1) ||
      rename(draft.sun_path, address->sun_path))
    return 1;
  for (;;) {
    int client = accept(door, NULL, NULL);
    for (long n; read(client, &n, sizeof n) > 0;) {
      long steps = 0;
      for (; n != 1; steps++)
        n = n % 2 ? 3 * n + 1 : n / 2;
      write(client, &steps, sizeof steps);
    }
  }
}

int main(int argc, char **argv) {
  struct sockaddr_un address = {AF_UNIX};
  strcpy(address.sun_path, argv[argc - 1]);
  int line = socket(AF_UNIX, SOCK_STREAM, 0);
  if (argc > 2)
    return serve(line, &address);
  if (connect(line, (struct sockaddr *)&address, sizeof address))
    return 1;
  for (long n; scanf("%ld", &n) == 1; printf("%ld\n", n)) {
    write(line, &n, sizeof n);
    read(line, &n, sizeof n);
  }
}
