//! Tail calls stay jumps, frames stay where they were, and exceptions pass through them.

use super::Parts;

#[test]
fn tail_calls_stay_jumps() {
    let parts = Parts::compile("a.c", include_str!("tail_calls.c"), &["-O2", "-O2"]).optimize("");
    parts.prints("300000", "2100007 2100007 2100007 2100000 5\n");
}

#[test]
fn large_frames_join_no_recursion_and_no_other_large_frame() {
    let parts = Parts::compile("a.c", include_str!("frames.c"), &["-O2", "-O2"]).optimize("");
    let symbols = parts.0.sh("nm fast");
    assert!(!symbols.contains("small"), "small frames are still inlined:\n{symbols}");
    parts.prints("8000", "8000 8000 8000 2\n");
}

#[test]
fn exceptions_pass_through_code_that_was_compiled_without_them() {
    let flags = ["-O2", "-O2 -x c", "-O2 -fno-exceptions"];
    let parts = Parts::compile("a.cpp", include_str!("unwinding.cpp"), &flags).optimize("-pthread");
    parts.prints("2000", "cleanup caught cleanup caught cleanup joined\n");
}

#[test]
fn nothing_was_inlined_at_o0() {
    let source = r#"
        int printf(const char *, ...), sprintf(char *, const char *, ...);
        static int digits(int n) { char text[1000]; return sprintf(text, "%d", n); }
        int sum(int n) { if (n == 0) return 0; int own = digits(n); return (sum(n - 1) + own) % 1000; }
        int main(int argc, char **argv) { printf("%d\n", sum(argc > 1 ? 5000 : 50)); }"#;
    Parts::compile("a.c", source, &["-O0"]).optimize("").prints("x", "893\n");
}

#[test]
fn a_small_recursion_takes_on_no_larger_frame() {
    let source = r#"
        int printf(const char *, ...), sprintf(char *, const char *, ...), digits(int);
        #if PART == 0
        int digits(int n) { char text[120]; return sprintf(text, "%d", n); }
        #else
        int sum(int n) { if (n == 0) return 0; int own = digits(n); return (sum(n - 1) + own) % 1000; }
        int main(int argc, char **argv) { printf("%d\n", sum(argc > 1 ? 20000 : 500)); }
        #endif"#;
    Parts::compile("a.c", source, &["-O2"; 2]).optimize("").prints("x", "894\n");
}

#[test]
fn a_function_still_sees_who_called_it() {
    let source = r#"
        int printf(const char *, ...);
        void *caller(void);
        #if PART == 0
        void *caller(void) { return __builtin_return_address(0); }
        #else
        int main(int argc, char **argv) { printf("%d\n", argc > 1 && caller() != caller()); }
        #endif"#;
    Parts::compile("a.c", source, &["-O2"; 2]).optimize("").prints("x", "1\n");
}
