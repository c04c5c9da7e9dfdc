//! What a file's command line and attributes asked for holds for that file, and for no other.

use super::Parts;
use crate::support::Project;

#[test]
fn each_file_keeps_its_vector_library_and_its_vectorizers() {
    let source = r#"
        float sinf(float), cosf(float);
        extern float in[4096], out[4096];
        void waves(int), ripples(int), sums(int);
        #if PART == 0
        void waves(int n) { for (int i = 0; i < n; i++) out[i] = sinf(in[i]); }
        #elif PART == 1
        __attribute__((noinline)) void sums(int n) {
          for (int i = 0; i < n; i++) out[i] += in[i];
          for (int i = 0; i < 4; i++) out[i] *= in[i];
        }
        #else
        float in[4096], out[4096];
        void ripples(int n) { for (int i = 0; i < n; i++) in[i] = cosf(out[i]); }
        int main(int argc, char **argv) {
          for (int round = 0; round < 20; round++) waves(4000 + argc), sums(4000 + argc), ripples(4000 + argc);
          return out[argc] > 100;
        }
        #endif"#;
    let flags = [
        "-O2 -fno-math-errno -fveclib=libmvec",
        "-O2 -fno-vectorize -fno-slp-vectorize",
        "-O2 -fno-math-errno",
    ];
    let parts = Parts::compile("a.c", source, &flags).optimize("");
    let imports = parts.0.sh("nm -D fast");
    assert!(imports.contains("v_sinf") && !imports.contains("v_cosf"), "{imports}");
    let sums = parts.code_of("sums");
    assert!(!sums.contains("addps") && !sums.contains("mulps"), "{sums}");
}

const WIPES: &str = r#"
    typedef unsigned long Word;
    extern volatile Word out;
    void absorb(Word, Word), scrub(void), apart(Word);
    int is_odd(Word);
    #if PART == 0
    #define WIPED(which) __attribute__((zero_call_used_regs(which)))
    volatile Word out;
    WIPED("used-gpr") void absorb(Word key, Word n) { out += key % n + key / n; }
    WIPED("all-gpr") void scrub(void) {}
    WIPED("used-gpr") __attribute__((noinline)) int is_odd(Word key) { return key % 2 ? 1 : 0; }
    #else
    Word sum;
    __attribute__((noinline)) void apart(Word n) { sum += 77777 % n + 77777 / n; }
    int main(int argc, char **argv) {
      for (int i = 1; i < 1000; i++) {
        absorb(argc * 77777 + i, i), scrub(), apart(i);
        if (is_odd(i)) out++;
      }
      return sum == 0;
    }
    #endif"#;

#[test]
fn functions_that_wipe_registers_or_say_noinline_are_still_called() {
    let parts = Parts::compile("a.c", WIPES, &["-O2", "-O2"]).optimize("");
    let main = parts.code_of("main");
    for callee in ["<absorb", "<scrub", "<is_odd", "<apart"] {
        assert!(main.contains(callee), "no call of {callee}:\n{main}");
    }
    let absorb = parts.code_of("absorb");
    assert!(absorb.contains("%eax,%eax") && absorb.contains("%edi,%edi"), "{absorb}");
}

#[test]
fn postlink_keeps_wipes() {
    let project = Project::new();
    project.write("a.c", WIPES);
    for compiler in ["gcc", "clang-22"] {
        project.sh(&format!(
            "for part in 0 1; do {compiler} -O2 -DPART=$part -c a.c -o $part.o; done
            {compiler} 0.o 1.o -o prog; laneway postlink prog -o fast"
        ));
        let wipes = |file| project.sh(&format!("objdump -d {file} | grep -B12 ret | grep -c xor"));
        assert_eq!(wipes("fast"), wipes("prog"), "{compiler}");
    }
}

#[test]
fn a_secret_that_another_file_wipes_is_gone() {
    let source = r#"
        #include <stdio.h>
        #include <string.h>
        void fill(char *), by_memset(void *, size_t), by_loop(char *, size_t);
        extern char *volatile seen;
        #if PART == 0
        char *volatile seen;
        __attribute__((noinline)) void fill(char *key) { memset(seen = key, 'k', 96); }
        void by_memset(void *place, size_t size) { memset(place, 0, size); }
        void by_loop(char *place, size_t size) { while (size--) *place++ = 0; }
        #else
        __attribute__((noinline)) void first(void) { char key[96]; fill(key), by_memset(key, 96); }
        __attribute__((noinline)) void second(void) { char key[96]; fill(key), by_loop(key, 96); }
        int main(int argc, char **argv) {
          int left = 0;
          for (int i = 0; i < 1000; i++) first(), left += seen[9] == 'k', second(), left += seen[9] == 'k';
          if (argc > 1) printf("%d\n", left);
        }
        #endif"#;
    Parts::compile("a.c", source, &["-O2", "-O2"]).optimize("").prints("x", "0\n");
}

#[test]
fn only_files_that_asked_for_it_are_described_in_the_oldest_version() {
    let source = r#"
        int check(int), shown(int);
        #if PART == 0
        int main(int argc, char **argv) {
          int sum = 0;
          for (int i = 0; i < 1000; i++) sum += check(argc + i);
          return sum == 1;
        }
        #elif PART == 1
        #line 1 "private.c"
        static int private_rule(int x) { while (x % 7) x += shown(x); return x; }
        int check(int x) { return private_rule(x) + 1; }
        __attribute__((noinline, used)) int private_entry(int x) { return shown(x); }
        #elif PART == 2
        int shown(int x) { return x > 0 ? 1 : 2; }
        #else
        __attribute__((used)) int private_data = 1;
        __attribute__((used)) int private_and_stripped(void) { return private_data; }
        #endif"#;
    let parts = Parts::compile("a.c", source, &["-O2 -gdwarf-4", "-O2", "-O2 -g", "-O2 -g"]);
    parts.0.sh("strip -g 3.o");
    let dump = parts.optimize("").0.sh("llvm-dwarfdump-22 --debug-info --debug-line fast");
    assert!(dump.contains("version = 0x0004") && dump.contains("\"sum\""), "{dump}");
    assert!(!dump.contains("version = 0x0005") && !dump.contains("private"), "{dump}");
}
