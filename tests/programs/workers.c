// Serves in processes that end, or give up their rights, in every way that loses counts at exit.

#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static unsigned handle(unsigned request) { return request * 3 + 1; }
unsigned (*volatile handler)(unsigned) = handle;
volatile size_t size = 20;
char from[32], to[32];

__attribute__((noinline)) void *serve(void *unused) {
  for (int i = 0; i < 100000; i++) {
    from[0] = to[0] + handler(i);
    memcpy(to, from, size);
  }
  return unused;
}

static void forbid_opening(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_open, 2, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_openat, 1, 0),
      BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
  };
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &(struct sock_fprog){5, rules});
}

static void serve_in_child(void) {
  if (fork() == 0) {
    serve(NULL);
    _exit(0);
  }
  int status;
  wait(&status);
  printf("%d\n", status);
}

static int work(int way, char *self) {
  char *again[] = {self, "again", NULL}, *nothing[] = {NULL};
  pthread_t thread;
  serve(NULL);
  switch (way) {
  case 0:
    return raise(SIGKILL);
  case 1:
    return execvpe(self, again, nothing);
  case 2:
    return fexecve(open(self, O_RDONLY), again, nothing);
  case 3:
    for (int i = 0; i < 3; i++) {
      if (vfork() == 0) {
        execl("/absent", "absent", NULL);
        _exit(0);
      }
    }
    return 0;
  case 4:
    // Only root can do either.
    (void)!chroot(".");
    (void)!setuid(65534);
    serve_in_child();
    return 0;
  case 5:
    forbid_opening();
    serve_in_child();
    return 0;
  default:
    forbid_opening();
    pthread_create(&thread, NULL, serve, NULL);
    return pthread_join(thread, NULL);
  }
}

int main(int argc, char **argv) {
  if (argc > 1) {
    return serve(NULL) != NULL;
  }
  for (int way = 0; way < 7; way++) {
    if (fork() == 0) {
      return work(way, argv[0]);
    }
  }
  int statuses = 0;
  for (int status; wait(&status) > 0;) {
    statuses += status;
  }
  printf("%d\n", statuses);
}
