// What is preloaded into a workload to sample it, where the kernel refuses perf_event_open.
//
// In a process of the program, each thread has a timer that counts its time outside the kernel, so
// the signal does not arrive during a system call. Such timers end at `exec`, and the signal is one
// that is ignored by default. In any other process this library does nothing.
//
// If the table lists the program's own code, a sample outside it also gets the call that led there.

#define _GNU_SOURCE

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#include <unwind.h>

enum { MOST_FILES = 256, NAME_BYTES = 1024, MOST_SAMPLES = 1 << 19 };

enum { MOST_FRAMES = 64 };

// The kernel rounds this up to its tick.
enum { PERIOD_NANOSECONDS = 1000000 };

// The kernel's CPUCLOCK_VIRT for the calling thread, for which the C library has no name.
enum { THREAD_USER_CLOCK = -3 };

// The file that all processes share. run/sampling/preload.rs has the same layout.
struct table {
  _Atomic uint32_t file_count, sample_count;
  uint64_t range_count;
  char files[MOST_FILES][NAME_BYTES];
  struct sample {
    // One more than an index of `files`, or 0 for code that is in none.
    uint32_t file;
    uint32_t address;
    // The address in the program's own code that is innermost on the stack, or 0.
    uint32_t own_address;
    uint32_t periods;
  } samples[MOST_SAMPLES];
  // In order, and apart.
  struct range {
    uint32_t start, end;
  } own_code[];
};

#pragma weak _dl_find_object

static struct table *table;
static char executable[NAME_BYTES];
static uintptr_t program_base;
static pthread_key_t has_timer;
static _Thread_local timer_t timer;

static const char *path_of(const char *name) { return *name ? name : executable; }

// Two threads may both add one name, which does no harm.
static uint32_t number_of(const char *path) {
  for (uint32_t index = 0; index < table->file_count && index < MOST_FILES; index++) {
    if (strcmp(table->files[index], path) == 0) {
      return index + 1;
    }
  }
  if (strlen(path) >= NAME_BYTES || table->file_count >= MOST_FILES) {
    return 0;
  }
  const uint32_t index = table->file_count++;
  if (index >= MOST_FILES) {
    return 0;
  }
  strcpy(table->files[index], path);
  return index + 1;
}

static bool is_own(uintptr_t address) {
  size_t low = 0, high = table->range_count;
  while (low < high) {
    const size_t middle = (low + high) / 2;
    if (address < table->own_code[middle].start) {
      high = middle;
    } else if (address >= table->own_code[middle].end) {
      low = middle + 1;
    } else {
      return true;
    }
  }
  return false;
}

static _Thread_local jmp_buf give_up;

// Some of glibc's assembly has wrong unwind tables, which lead to addresses that are no code. The
// unwinder would read from those, so the link sends its look-ups through here.
const void *__real__Unwind_Find_FDE(void *address, void *bases);

__attribute__((visibility("hidden"))) const void *__wrap__Unwind_Find_FDE(void *address,
                                                                          void *bases) {
  const void *entry = __real__Unwind_Find_FDE(address, bases);
  if (entry == NULL) {
    _longjmp(give_up, 1);
  }
  return entry;
}

struct search {
  int frames;
  uint32_t found;
};

static _Unwind_Reason_Code visit_frame(struct _Unwind_Context *frame, void *given) {
  struct search *search = given;
  int was_interrupted = 0;
  const uintptr_t next = _Unwind_GetIPInfo(frame, &was_interrupted);
  // A return address may already belong to the code after the call.
  const uintptr_t address = next - !was_interrupted - program_base;
  search->found = is_own(address) ? address : 0;
  return search->found != 0 || ++search->frames == MOST_FRAMES ? _URC_END_OF_STACK : _URC_NO_REASON;
}

static uint32_t innermost_own_address(uintptr_t interrupted) {
  if (is_own(interrupted - program_base)) {
    return interrupted - program_base;
  }
  if (table->range_count == 0) {
    return 0;
  }
  if (_setjmp(give_up) != 0) {
    return 0;
  }
  struct search search = {0, 0};
  _Unwind_Backtrace(visit_frame, &search);
  return search.found;
}

static void take_sample(int signal, siginfo_t *cause, void *context) {
  (void)signal;
  if (cause->si_code != SI_TIMER || table->sample_count >= MOST_SAMPLES) {
    return;
  }
  const uintptr_t address = ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
  const uint32_t index = table->sample_count++;
  struct dl_find_object found;
  if (index < MOST_SAMPLES && _dl_find_object((void *)address, &found) == 0) {
    const struct link_map *file = found.dlfo_link_map;
    table->samples[index] =
        (struct sample){number_of(path_of(file->l_name)), address - file->l_addr,
                        innermost_own_address(address), 1 + cause->si_overrun};
  }
}

static void start_timer(void) {
  struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGURG};
  event._sigev_un._tid = gettid();
  const struct itimerspec period = {{0, PERIOD_NANOSECONDS}, {0, PERIOD_NANOSECONDS}};
  const bool exists = timer_create(THREAD_USER_CLOCK, &event, &timer) == 0;
  pthread_setspecific(has_timer, exists ? (void *)&timer : NULL);
  if (exists) {
    timer_settime(timer, 0, &period, NULL);
  }
}

static void stop_timer(void *own) { timer_delete(*(timer_t *)own); }

static int is_program(struct dl_phdr_info *loaded, size_t size, void *wanted) {
  (void)size;
  const struct stat *program = wanted;
  struct stat file;
  program_base = loaded->dlpi_addr;
  return stat(path_of(loaded->dlpi_name), &file) == 0 && file.st_dev == program->st_dev &&
         file.st_ino == program->st_ino;
}

static struct table *open_table(void) {
  const char *path = getenv("LANEWAY_SAMPLES"), *sampled = getenv("LANEWAY_SAMPLED");
  struct stat program;
  if (!_dl_find_object || !path || !sampled || stat(sampled, &program) != 0 ||
      readlink("/proc/self/exe", executable, NAME_BYTES - 1) < 0 ||
      !dl_iterate_phdr(is_program, &program)) {
    return NULL;
  }
  const int file = open(path, O_RDWR | O_CLOEXEC);
  void *mapped = mmap(NULL, lseek(file, 0, SEEK_END), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  close(file);
  return mapped == MAP_FAILED ? NULL : mapped;
}

__attribute__((constructor)) static void start(void) {
  const int earlier = errno;
  struct table *opened = open_table();
  if (opened && pthread_key_create(&has_timer, stop_timer) == 0) {
    table = opened;
    // The unwinder's first run takes a lock, which a signal handler must not.
    innermost_own_address(0);
    const struct sigaction action = {.sa_sigaction = take_sample,
                                     .sa_flags = SA_SIGINFO | SA_RESTART | SA_ONSTACK};
    sigaction(SIGURG, &action, NULL);
    pthread_atfork(NULL, NULL, start_timer);
    start_timer();
  }
  errno = earlier;
}

struct task {
  void *(*run)(void *);
  void *argument;
};

static void *run_sampled(void *given) {
  const struct task task = *(struct task *)given;
  free(given);
  start_timer();
  return task.run(task.argument);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                   void *argument) {
  __typeof__(pthread_create) *create = dlsym(RTLD_NEXT, "pthread_create");
  struct task *task = table ? malloc(sizeof *task) : NULL;
  if (!task) {
    return create(thread, attributes, run, argument);
  }
  *task = (struct task){run, argument};
  const int failure = create(thread, attributes, run_sampled, task);
  if (failure) {
    free(task);
  }
  return failure;
}
