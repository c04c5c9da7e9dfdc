//! Floating-point results are the original's to the last bit, and `-O0` code keeps its habits.

use super::Parts;

const SCALE: &str = r#"
    int printf(const char *, ...);
    double scale(double, double, double), tenth(double), folded(void);
    #if PART == 0
    double scale(double a, double b, double c) { return a * b + c; }
    #elif PART == 1
    static double own(double a, double b, double c) { return a * b + c; }
    double folded(void) { return own(0.1, 10, -1); }
    #else
    volatile double one = 1;
    int main(int argc, char **argv) {
      if (argc > 1)
        printf("%g %g %g %g\n", scale(0.1, 10, -1), scale(0.1, 10, -one),
               scale(0.1 * one, 10, -one), folded());
    }
    #endif"#;

#[test]
fn a_product_and_a_sum_round_as_they_did() {
    let parts = Parts::compile("a.c", SCALE, &["-O2"; 3]);
    parts.optimize("").prints("x", "0 0 0 5.55112e-17\n");
}

#[test]
fn each_file_fuses_as_its_own_processor_does() {
    if !is_x86_feature_detected!("fma") {
        return;
    }
    let fused = "5.55112e-17";
    let parts = Parts::compile("a.c", SCALE, &["-O2 -mfma", "-O2", "-O2 -mfma"]);
    parts.optimize("").prints("x", &format!("{fused} {fused} {fused} {fused}\n"));
    let flags = ["-O2 -ffp-contract=fast", "-O2", "-O2 -mfma -ffp-contract=fast"];
    Parts::compile("a.c", SCALE, &flags).optimize("").prints("x", &format!("0 0 0 {fused}\n"));
}

const ROUNDING: &str = r#"
    #include <fenv.h>
    #include <stdio.h>
    double divide(double, double), gap(double, double);
    #if PART == 0
    double divide(double x, double y) { return x / y; }
    #elif PART == 1
    double gap(double x, double y) {
      fesetround(FE_UPWARD);
      double high = DIVIDE;
      fesetround(FE_DOWNWARD);
      double low = DIVIDE;
      fesetround(FE_TONEAREST);
      return high - low;
    }
    #else
    int main(int argc, char **argv) { printf("%g\n", gap(1, argc + 1)); }
    #endif"#;

#[test]
fn arithmetic_stays_between_changes_of_rounding() {
    for flags in ["-O2 '-DDIVIDE=divide(x, y)'", "-DDIVIDE=x/y"] {
        let parts = Parts::compile("a.c", ROUNDING, &["-O2", flags, "-O2"]);
        parts.optimize("").prints("x", "5.55112e-17\n");
    }
}

#[test]
fn a_file_that_is_singled_out_for_o0_stays_native() {
    let parts = Parts::compile("a.c", ROUNDING, &["-O2", "-O0 -DDIVIDE=x/y", "-O2"]).optimize("");
    parts.0.run("cat summary").says("1.o: it was compiled with -O0");
    parts.prints("x", "5.55112e-17\n");
}

#[test]
fn o0_code_needs_no_volatile() {
    let source = r#"
        #include <setjmp.h>
        #include <signal.h>
        #include <stdio.h>
        #include <unistd.h>
        int rang;
        jmp_buf back;
        void ring(int signal) { rang = 1; }
        void wait_for(int *flag) { while (!*flag) {} }
        int changed_before_jump(void) {
          int value = 1;
          if (setjmp(back)) return value;
          value = 2;
          longjmp(back, 1);
        }
        int out_of_scope(int value) {
          int *place;
          { int inner = value; place = &inner; }
          return *place;
        }
        int main(int argc, char **argv) {
          if (argc == 1) return 0;
          signal(SIGALRM, ring), ualarm(20000, 0), wait_for(&rang);
          printf("%d %d %d\n", rang, changed_before_jump(), out_of_scope(argc));
        }"#;
    Parts::compile("a.c", source, &["-O0"]).optimize("").prints("x", "1 2 2\n");
}

#[test]
fn fast_math_gives_the_same_results() {
    let source = r#"
        int printf(const char *, ...);
        float product(float, float), share(float, float), total(const float *, int);
        static float terms[1000];
        #if PART == 0
        float product(float a, float b) { return a * b; }
        float share(float a, float b) { return a / b; }
        float total(const float *all, int count) {
          float sum = 0;
          for (int index = 0; index < count; index++) sum += all[index];
          return sum;
        }
        #else
        int main(int argc, char **argv) {
          float fused = 0, shares = 0;
          for (int index = 0; index < 1000; index++) {
            terms[index] = share(index * argc, 7);
            fused = product(terms[index], 0.3f) - fused, shares += terms[index] * index;
          }
          if (argc > 1) printf("%a %a %a\n", fused, shares, total(terms, 500 * argc));
        }
        #endif"#;
    let fused = is_x86_feature_detected!("fma").then_some("-O2 -mfma -ffp-contract=fast");
    for flags in ["-O2 -ffast-math"].into_iter().chain(fused) {
        let parts = Parts::compile("a.c", source, &[flags; 2]).optimize("");
        parts.0.run("cat summary").says("has fast-math arithmetic");
        let expected = parts.0.sh("./prog x");
        parts.prints("x", &expected);
    }
}

#[test]
fn o0_code_gets_what_the_processor_gives() {
    let source = r#"
        #include <signal.h>
        #include <stdio.h>
        #include <stdlib.h>
        int shift(int x, int count) { return x << count; }
        int whole(double x) { return x; }
        void leave(int signal) { puts("trapped"), exit(0); }
        int main(int argc, char **argv) {
          if (argc == 1) return 0;
          printf("%d %d %d ", shift(1, 40), whole(1e30), whole(-7.9));
          signal(SIGFPE, leave);
          int unused = 100 / (argc - 2);
        }"#;
    Parts::compile("a.c", source, &["-O0"])
        .optimize("")
        .prints("x", "256 -2147483648 -7 trapped\n");
}
