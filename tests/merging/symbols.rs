//! Each call reaches the definition that it reached in the original.

use super::Parts;

#[test]
fn local_symbols_capture_no_call_of_the_library() {
    let source = r#"
        #if PART == 0
        static volatile int floor = 3;
        __attribute__((noinline)) static int round(int x) { return x * floor; }
        __attribute__((noinline)) static int puts(const char *text) { return *text + floor; }
        int mix(int x, const char *text) { return round(x) + puts(text); }
        #else
        double round(double), floor(double), atof(const char *);
        int printf(const char *, ...), mix(int, const char *);
        int main(int argc, char **argv) {
          printf("%d ", mix(argc, argv[argc - 1]) > 0);
          if (argc > 1) printf("%g %g ", round(atof(argv[1])), floor(atof(argv[1]))), printf("end\n");
        }
        #endif"#;
    Parts::compile("a.c", source, &["-O2", "-O2"]).optimize("").prints("2.7", "1 3 2 end\n");
}

#[test]
fn wrapping_reaches_the_same_calls_under_either_linker() {
    let source = r#"
        int printf(const char *, ...), near(int), far(int), both(int), __real_near(int), __real_far(int);
        #if PART == 0
        int near(int x) { return x + 1; }
        __attribute__((noinline)) int far(int x) { return x + 10; }
        int both(int x) { return far(near(x)); }
        #else
        int wraps;
        int __wrap_near(int x) { return wraps++, __real_near(x) + 100; }
        int __wrap_far(int x) { return wraps++, __real_far(x) + 1000; }
        int main(int argc, char **argv) {
          int sum = near(0) + far(0);
          if (argc > 1) sum = both(argc);
          printf("%d %d\n", sum, wraps);
        }
        #endif"#;
    let wrap = "-Wl,--wrap=near,-wrap,far";
    let parts = Parts::compile("a.c", source, &["-O2", "-O2"]);
    let parts = parts.optimize(wrap).prints("x", "1013 3\n");
    parts.optimize(&format!("{wrap} -fuse-ld=bfd")).prints("x", "13 2\n");
}

const ALLOCATES: &str = r#"
    #include <stdio.h>
    #include <stdlib.h>
    #include <string.h>
    extern int calls;
    void *make(void), drop(void *);
    #if PART == 0
    void *make(void) { return malloc(8); }
    void drop(void *block) { free(malloc(1)), free(block); }
    #elif PART == 1
    int main(int argc, char **argv) {
      int before = calls;
      if (argc > 1) drop(make()), drop(memset(make(), 0, 8));
      printf("%d\n", calls - before);
    }
    #elif defined WRAP
    int calls;
    void *__real_malloc(size_t);
    void *__wrap_malloc(size_t size) { return calls++, __real_malloc(size); }
    #else
    int calls;
    void *__libc_malloc(size_t);
    void *malloc(size_t size) { return calls++, __libc_malloc(size); }
    #endif"#;

#[test]
fn a_wrapped_malloc_sees_the_same_calls() {
    let parts = Parts::compile("a.c", ALLOCATES, &["-O2", "-O2", "-O2 -DWRAP"]);
    parts.optimize("-Wl,--wrap=malloc").prints("x", "2\n");
}

#[test]
fn the_programs_own_malloc_sees_the_same_calls() {
    let parts = Parts::compile("a.c", ALLOCATES, &["-O2"; 3]).optimize("").prints("x", "2\n");
    parts.0.sh("gcc -O2 -DPART=2 -c a.c -o 2.o");
    parts.optimize("").prints("x", "2\n");
}

#[test]
fn the_programs_own_operator_new_sees_the_same_calls() {
    let source = r#"
        #include <stdio.h>
        #include <stdlib.h>
        extern int calls;
        int *make();
        #if PART == 0
        int calls;
        void *operator new(size_t size) { return calls++, malloc(size); }
        #elif PART == 1
        int *make() { return new int(4); }
        #else
        int main(int argc, char **) {
          calls = 0;
          if (argc > 1) delete make();
          printf("%d\n", calls);
        }
        #endif"#;
    Parts::compile("a.cpp", source, &["-O2"; 3]).optimize("").prints("x", "1\n");
}

#[test]
fn each_call_runs_the_same_copy_of_an_inline_function() {
    let source = r#"
        inline int inlined() { return PART + 1; }
        __attribute__((noinline)) inline int called() { return PART + 1; }
        inline int total(const int *values, int count) {
          int sum = 0;
          for (int index = 0; index < count; index++) sum += values[index] * values[index];
          return sum;
        }
        extern "C" int printf(const char *, ...), wide(const int *, int), narrow(const int *, int);
        #if PART == 0
        int wide(const int *values, int count) { return total(values, count) + inlined() + called(); }
        #else
        __attribute__((noinline)) int narrow(const int *values, int count) { return total(values, count); }
        int values[4096];
        int main(int argc, char **) {
          for (int round = 0; round < 100; round++) values[round] = narrow(values, 4000 + argc);
          if (argc > 2) return wide(values, argc);
          if (argc > 1) printf("%d %d\n", inlined(), called());
        }
        #endif"#;
    let parts = Parts::compile("a.cpp", source, &["-O2 -mavx2", "-O2"]).optimize("");
    let narrow = parts.code_of("narrow");
    assert!(!narrow.contains("total") && !narrow.contains("\tv"), "{narrow}");
    parts.prints("x", "2 1\n");
}

const LIBRARY: &str = r#"
    unsigned step(unsigned), far(unsigned), work(unsigned), rare(unsigned), bulky(unsigned);
    int printf(const char *, ...);
    #if PART == 0
    unsigned step(unsigned x) { return x >> 3; }
    __attribute__((noinline)) unsigned bulky(unsigned x) { return x >> 4; }
    unsigned work(unsigned n) {
      unsigned sum = 0;
      while (n--) sum += step(n) + bulky(n) + far(n);
      return sum;
    }
    #elif PART == 1
    unsigned far(unsigned x) { return x >> 5; }
    unsigned rare(unsigned x) { return step(x) + bulky(x); }
    #elif PART == 2
    int main(int argc, char **argv) { printf("%u %u\n", work(argc > 1 ? 8 : 50000), rare(0)); }
    #else
    unsigned step(unsigned x) { return 1; }
    unsigned bulky(unsigned x) { return 10; }
    unsigned far(unsigned x) { return 100; }
    #endif"#;

#[test]
fn a_shared_library_can_be_interposed_at_the_same_calls() {
    for (flags, expected) in [
        ("-O2 -fPIC", "880 11\n"),
        ("-O2 -fPIC -fno-semantic-interposition", "800 11\n"),
        ("-O2 -fPIC -fsemantic-interposition", "888 11\n"),
    ] {
        let Parts(project) = Parts::compile("a.c", LIBRARY, &[flags; 2]);
        project.sh("laneway-cc -shared 0.o 1.o -Wl,-soname,liba.so -o prog
            gcc -DPART=2 a.c ./prog -o host; gcc -DPART=3 -fPIC -shared a.c -o own
            laneway optimize ./prog -o fast --train 'LD_PRELOAD={} ./host' --no-measure >summary");
        let summary = project.run("cat summary");
        summary.says("far").says("-Bsymbolic-functions");
        for library in ["prog", "fast"] {
            let printed = project.sh(&format!("LD_PRELOAD='./own ./{library}' ./host x"));
            assert_eq!(printed, expected, "{library} with {flags}");
        }
    }
}
