//! Everyday builds: each is captured, moved, optimized without its tree, and run on a new input.

mod libraries;
mod systems;

use crate::support::Project;

pub const MAIN: &str = r#"
#include <stdio.h>
#include <stdlib.h>
long step(long);
int main(int argc, char **argv) {
  long steps = 0;
  for (long n = atol(argv[argc - 1]); n != 1; n = step(n)) steps++;
  printf("%ld\n", steps);
}
"#;
pub const STEP: &str = "long step(long n) { return n % 2 ? 3 * n + 1 : n / 2; }\n";

/// The steps that 97 takes to reach 1. Training starts from 27.
pub const ANSWER: &str = "118\n";

/// A project with `main.c` and `step.c` in the folder `tree`, where builds run.
struct Build(Project);

impl Build {
    fn new() -> Self {
        Self::within(Project::new())
    }

    fn within(project: Project) -> Self {
        Self(project).with("main.c", MAIN).with("step.c", STEP)
    }

    fn with(self, name: &str, content: &str) -> Self {
        self.0.write(&format!("tree/{name}"), content);
        self
    }

    /// Builds `prog` by `script`, and optimizes it to `fast` once the tree is gone.
    #[track_caller]
    fn optimize(self, script: &str) -> Optimized {
        let project = self.0;
        project.sh(&format!("(cd tree; {script}); mv tree/prog .; rm -r tree"));
        project.sh("laneway optimize ./prog -o fast --train '{} 27' --no-measure");
        Optimized(project)
    }

    #[track_caller]
    fn with_flags(self, compile: &str, link: &str) -> Optimized {
        self.optimize(&format!(
            "laneway-cc {compile} -c main.c step.c; laneway-cc {link} main.o step.o -o prog"
        ))
    }
}

struct Optimized(Project);

impl Optimized {
    #[track_caller]
    fn prints(self, expected: &str) -> Self {
        assert_eq!(self.0.sh("./prog 97"), expected, "the original");
        assert_eq!(self.0.sh("./fast 97"), expected, "the optimized program");
        self
    }

    /// Asserts that `step` was bitcode, and could be inlined into another file.
    #[track_caller]
    fn inlined_step(self) -> Self {
        self.shows("nm", " T main\n").lacks("nm", " step\n")
    }

    #[track_caller]
    fn shows(self, tool: &str, text: &str) -> Self {
        let output = self.0.sh(&format!("{tool} fast"));
        assert!(output.contains(text), "no {text:?} in:\n{output}");
        self
    }

    #[track_caller]
    fn lacks(self, tool: &str, text: &str) -> Self {
        let output = self.0.sh(&format!("{tool} fast"));
        assert!(!output.contains(text), "{text:?} in:\n{output}");
        self
    }

    /// Asserts that the loader sees the same exports, versions, libraries and run path.
    #[track_caller]
    fn keeps_interface(self) -> Self {
        let interface = |file: &str| {
            self.0.sh(&format!(
                "nm -D --defined-only -j {file}; objdump -p {file} | grep -E 'NEEDED|SONAME|PATH'"
            ))
        };
        assert_eq!(interface("fast"), interface("prog"));
        self
    }
}

#[test]
fn no_optimization_flag() {
    let optimized = Build::new().with_flags("", "").prints(ANSWER).inlined_step();
    optimized.lacks("readelf -SW", ".laneway").lacks("readelf -SW", ".debug_line");
}

#[test]
fn o0_keeps_its_macros_and_the_users_attributes() {
    let guard = "#if defined __OPTIMIZE__ || !defined __NO_INLINE__\n#error\n#endif\n";
    Build::new()
        .with("step.c", &format!("{guard}__attribute__((noinline)) {STEP}"))
        .with_flags("-O0", "")
        .prints(ANSWER)
        .shows("nm", " t step\n");
}

#[test]
fn size_optimized_and_not_pie() {
    let optimized = Build::new().with_flags("-Os -fno-pie", "-no-pie");
    optimized.prints(ANSWER).inlined_step().shows("readelf -h", "EXEC");
}

#[test]
fn debug_information_of_mixed_versions() {
    let script = "laneway-cc -O2 -gdwarf-4 -c main.c; laneway-cc -O2 -g -gsplit-dwarf -c step.c
        laneway-cc main.o step.o -o prog";
    let optimized = Build::new().optimize(script).prints(ANSWER).inlined_step();
    optimized.shows("llvm-dwarfdump-22 --name=steps", "DW_TAG_variable");
}

#[test]
fn linked_statically() {
    for flag in ["-static", "-static-pie"] {
        Build::new()
            .with_flags("-O2", flag)
            .prints(ANSWER)
            .inlined_step()
            .lacks("readelf -l", "INTERP");
    }
}

#[test]
fn both_kinds_of_lto() {
    let script = "laneway-cc -O2 -flto -c main.c; laneway-cc -O2 -flto=thin step.c main.o -o prog";
    Build::new().optimize(script).prints(ANSWER).inlined_step();
}

#[test]
fn unused_sections_collected() {
    Build::new()
        .with("extra.c", "void missing(void); void unused(void) { missing(); }")
        .optimize(
            "gcc -ffunction-sections -c extra.c
            laneway-cc -O2 -ffunction-sections main.c step.c extra.o -Wl,--gc-sections -o prog",
        )
        .prints(ANSWER)
        .lacks("nm", "unused");
}

#[test]
fn options_that_report_or_steer_lto_and_a_joined_run_path() {
    let options = "--icf=all,--print-icf-sections,--print-memory-usage,--why-live,main,\
        --lto-partitions=2,--save-temps,--thinlto-cache-policy,prune_after=1h,-R/absent";
    Build::new()
        .with("twins.c", "int one(void) { return 1; } int uno(void) { return 1; }")
        .optimize(&format!(
            "laneway-cc -O2 -ffunction-sections -c *.c; ar rc lib.a step.o
            laneway-cc main.o twins.o lib.a -Wl,{options} -o prog"
        ))
        .prints(ANSWER)
        .inlined_step()
        .keeps_interface();
}

#[test]
fn linked_by_gnu_ld() {
    Build::new().with_flags("-O2", "-fuse-ld=bfd").prints(ANSWER).inlined_step().keeps_interface();
}

#[test]
fn stripped_by_gnu_strip() {
    Build::new().optimize("laneway-cc -O2 *.c -o prog; strip prog").prints(ANSWER).inlined_step();
}

#[test]
fn stripped_by_the_linker() {
    let optimized = Build::new().with_flags("-O2 -g", "-s").prints(ANSWER);
    optimized.lacks("readelf -SW", ".symtab").lacks("readelf -SW", ".debug");
}

#[test]
fn stripped_as_the_error_message_advises() {
    let script = "laneway-cc -O2 -g -c main.c step.c; strip -g main.o step.o
        laneway-cc main.o step.o -o prog; llvm-strip-22 --keep-section=.laneway.program prog";
    Build::new().optimize(script).prints(ANSWER).inlined_step();
}

#[test]
fn partial_links() {
    Build::new()
        .with("one.c", "int one(void) { return 1; }")
        .with("two.c", "int one(void); int two(void) { return one() + one(); }")
        .with("three.c", "int two(void); int three(void) { return two() + 1; }")
        .with("four.c", "int three(void); int four(void) { return three() + 1; }")
        .with(
            "step.c",
            "int four(void); long step(long n) { return n % 2 ? (four() - 1) * n + 1 : n / 2; }",
        )
        .optimize(
            "gcc -c one.c three.c; laneway-cc -O2 -c two.c four.c step.c
            ld -r one.o two.o -o by-ld.o; laneway-cc -r three.o four.o step.o -o by-cc.o
            laneway-cc -O2 main.c by-ld.o by-cc.o -o prog",
        )
        .prints(ANSWER)
        .inlined_step();
}

#[test]
fn response_files_standard_input_and_dependency_files() {
    Build::new()
        .with("compile", "-O2 -MD -c main.c -o 'the main.o'")
        .with("link", "-o prog -Wl,@objects")
        .with("objects", "'the main.o'\nstep.o")
        .optimize("laneway-cc @compile; laneway-cc -xc -c - -o step.o <step.c; laneway-cc @link")
        .prints(ANSWER)
        .inlined_step();
}

#[test]
fn precompiled_headers() {
    let header = "#include <stdlib.h>\nstatic inline long half(long n) { return labs(n) / 2; }";
    for level in ["-O0", "-O2"] {
        Build::new()
            .with("all.h", header)
            .with("step.c", &STEP.replace("n / 2", "half(n)"))
            .optimize(&format!(
                "laneway-cc {level} -x c-header all.h -o all.pch
                laneway-cc {level} -include-pch all.pch main.c step.c -o prog"
            ))
            .prints(ANSWER)
            .inlined_step();
    }
}

#[test]
fn a_precompiled_cxx_header_that_clang_finds_by_itself() {
    let step = "extern \"C\" long step(long n) { return n % 2 ? 3 * n + 1 : half(n); }";
    Build::new()
        .with("all.h", "template <class T> T half(T n) { return n / 2; }")
        .with("step.cpp", step)
        .optimize(
            "laneway-cxx -O2 -x c++-header all.h -o all.h.gch
            laneway-cxx -O2 -MMD -MP -include all.h -c step.cpp; laneway-cc main.c step.o -o prog",
        )
        .prints(ANSWER)
        .inlined_step();
}

fn announcer(word: &str) -> String {
    format!(
        r#"int puts(const char *);
        __attribute__((constructor)) static void start(void) {{ puts("+{word}"); }}
        __attribute__((destructor)) static void stop(void) {{ puts("-{word}"); }}"#
    )
}

#[test]
fn thin_and_whole_archives() {
    Build::new()
        .with("wanted.c", &announcer("whole"))
        .with("unwanted.c", &announcer("lazy"))
        .optimize(
            "laneway-cc -O2 -c step.c wanted.c unwanted.c; mkdir lib
            ar rcT lib/libthin.a unwanted.o step.o; ar rc whole.a wanted.o
            laneway-cc -O2 main.c -Llib -lthin -Wl,--whole-archive whole.a -Wl,--no-whole-archive -o prog",
        )
        .prints("+whole\n118\n-whole\n")
        .inlined_step();
}

#[test]
fn archive_members_of_one_name() {
    Build::new()
        .with("a/step.c", &announcer("unwanted"))
        .optimize(
            "laneway-cc -O2 -c step.c; laneway-cc -c a/step.c -o a/step.o; ar qc lib.a a/step.o step.o
            laneway-cc -O2 main.c lib.a -o prog",
        )
        .prints(ANSWER)
        .inlined_step();
}

#[test]
fn a_member_that_inlining_had_made_unnecessary() {
    // Too large to inline at any threshold but the one that this build sets.
    let body = "n = n * n % 1009 + 3;".repeat(100);
    let inline = format!("inline long scramble(long n) {{ {body} return n; }}");
    let user = "long step(long n) { return n < 0 ? scramble(n) : n % 2 ? 3 * n + 1 : n / 2; }";
    Build::new()
        .with("step.c", &format!("{inline} {user}"))
        .with("outline.c", &format!("extern {inline}"))
        .optimize(
            "laneway-cc -O2 -c outline.c; ar rc lib.a outline.o
            laneway-cc -O2 -mllvm -inline-threshold=9999 main.c step.c lib.a -o prog
            test -z \"$(nm prog | grep scramble)\"",
        )
        .prints(ANSWER)
        .shows("nm", " scramble\n");
}

#[test]
fn exports_under_a_version_script() {
    Build::new()
        .with("api.c", "int api(void) { return 1; } int secret(void) { return 2; }")
        .with("api.map", "V1 { global: api; gone; local: *; };")
        .optimize("laneway-cc -O2 *.c -rdynamic -Wl,--version-script,api.map -o prog")
        .prints(ANSWER)
        .keeps_interface()
        .shows("nm -D", "api@@V1")
        .lacks("nm", "secret");
}

#[test]
fn rdynamic_exports_the_same_inline_functions() {
    let source = "inline int gone(int n) { return n / 2; }
        __attribute__((noinline)) inline int kept(int n) { return 3 * n + 1; }
        extern \"C\" long step(long n) { return n % 2 ? kept(n) : gone(n); }";
    Build::new()
        .with("step.cpp", source)
        .optimize("laneway-cc -O2 main.c step.cpp -rdynamic -o prog")
        .prints(ANSWER)
        .keeps_interface()
        .shows("nm -DC", "kept(int)");
}

#[test]
fn rdynamic_lets_a_plugin_call_back() {
    let step = r#"void *dlopen(const char *, int), *dlsym(void *, const char *);
        long half(long n) { return n / 2; }
        long step(long n) { return ((long (*)(long))dlsym(dlopen("./plugin.so", 2), "next"))(n); }"#;
    Build::new()
        .with("step.c", step)
        .with(
            "plugin.c",
            "long half(long); long next(long n) { return n % 2 ? 3 * n + 1 : half(n); }",
        )
        .optimize(
            "gcc -fPIC -shared plugin.c -o ../plugin.so
            laneway-cc -O2 main.c step.c -rdynamic -o prog",
        )
        .prints(ANSWER)
        .keeps_interface();
}

#[test]
fn dynamic_lists_excluded_libraries_and_linker_scripts() {
    Build::new()
        .with("user.c", "long step(long); long user(void) { return step(2); }")
        .with("list", "{ user; step; };")
        .with("extra.ld", "from_script = user;")
        .optimize(
            "laneway-cc -O2 -c step.c; ar rc libstep.a step.o; gcc -c user.c
            laneway-cc -O2 main.c user.o libstep.a extra.ld -Wl,--dynamic-list=list,--exclude-libs,ALL -o prog",
        )
        .prints(ANSWER)
        .keeps_interface()
        .shows("nm", " from_script\n")
        .shows("nm -D", " user\n")
        .lacks("nm -D", "step");
}

#[test]
fn shared_libraries_found_through_origin() {
    Build::new()
        .with("hello.c", &announcer("library"))
        .optimize(
            "laneway-cc -O2 -fPIC -shared step.c -o libstep.so
            laneway-cc -fPIC -shared hello.c -Wl,-soname,libhello.so.1 -o libhello.so
            laneway-cc -O2 main.c -L. -lstep libhello.so -Wl,-rpath,'$ORIGIN/lib' -o prog
            mkdir ../lib; cp libstep.so ../lib; cp libhello.so ../lib/libhello.so.1",
        )
        .prints("+library\n118\n-library\n")
        .keeps_interface();
}

#[test]
fn constructors_keep_their_order_among_native_objects() {
    let names = ["a", "b", "c", "d"];
    let build =
        names.iter().fold(Build::new(), |it, name| it.with(&format!("{name}.c"), &announcer(name)));
    build
        .optimize("gcc -c a.c c.c; laneway-cc -O2 a.o b.c c.o d.c main.c step.c -o prog")
        .prints("+a\n+b\n+c\n+d\n118\n-d\n-c\n-b\n-a\n");
}

#[test]
fn constructors_see_the_same_values() {
    Build::new()
        .with(
            "first.cpp",
            "#include <unistd.h>\nextern int folded; int first = folded + (getpid() > 0);",
        )
        .with("second.cpp", "extern int first; int second = first * 10;")
        .with("third.cpp", "static int four() { return 4; } int folded = four();")
        .with(
            "show.cpp",
            "#include <cstdio>\nextern int second; int main() { printf(\"%d\", second); }",
        )
        .optimize("laneway-cxx -O2 first.cpp second.cpp third.cpp show.cpp -o prog")
        .prints("50");
}

#[test]
fn weak_common_and_comdat_symbols_resolve_as_before() {
    let unit = |number: u32| {
        format!(
            r#"extern "C" {{ extern int common;
            __attribute__((weak)) int weak() {{ return {number}; }}
            inline int &shared() {{ static int count; return count; }}
            int bump{number}() {{ common++; return ++shared(); }} }}"#
        )
    };
    let main = r#"int printf(const char *, ...), weak(void), bump1(void), bump2(void), common;
        int main(void) { bump1(); int count = bump2(); printf("%d %d %d", weak(), count, common); }"#;
    for (objects, expected) in [("1.o 2.o", "1 2 2"), ("2.o 1.o", "2 2 2")] {
        Build::new()
            .with("1.cpp", &unit(1))
            .with("2.cpp", &unit(2))
            .with("main.c", main)
            .with("common.c", "int common;")
            .optimize(&format!(
                "laneway-cxx -O2 -c 1.cpp; g++ -fno-gnu-unique -c 2.cpp; gcc -fcommon -c common.c
                laneway-cc -O2 -fcommon main.c common.o {objects} -o prog"
            ))
            .prints(expected);
    }
}

#[test]
fn assembly_of_every_kind() {
    let inline = |name: &str, value: u32| {
        format!(
            r#"__attribute__((used)) static int value = {value};
            int {name}(void) {{ int n; __asm__("mov value(%%rip), %0" : "=r"(n)); return n; }}"#
        )
    };
    let main = r#"int printf(const char *, ...), one(void), two(void), three(void);
        extern char text[];
        int main(void) { printf("%d %d %d %.4s", one(), two(), three(), text); }"#;
    Build::new()
        .with("main.c", main)
        .with("one.c", &inline("one", 1))
        .with("two.c", &inline("two", 2))
        .with("three.S", ".globl three\nthree: mov $3, %eax\nret")
        .with("text.c", r#"__asm__(".data\n.globl text\ntext: .incbin \"text\"\n.text");"#)
        .with("text", "four")
        .optimize("laneway-cc -O2 main.c one.c two.c three.S text.c -o prog")
        .prints("1 2 3 four");
}

#[test]
fn each_files_options_keep_their_meaning() {
    let main = r#"int printf(const char *, ...), atoi(const char *), grows(int), pun(int *, float *);
        int is_nan(double), wide(void);
        int main(int argc, char **argv) {
          int cell, n = atoi(argv[1]);
          printf("%d %d %d %d", grows(2147483550 + n), pun(&cell, (float *)&cell), is_nan(0.0 / (argc - 2)), wide());
        }"#;
    Build::new()
        .with("main.c", main)
        .with("wrap.c", "int grows(int n) { return n + 1 > n; }")
        .with("pun.c", "int pun(int *i, float *f) { *i = 1; *f = 0; return *i; }")
        .with("nan.c", "int is_nan(double x) { return x != x; }")
        .with("wide.c", "int wide(void) { return sizeof L'x'; }")
        .optimize(
            "laneway-cc -O2 -fwrapv -c wrap.c; laneway-cc -O2 -fno-strict-aliasing -c pun.c
            laneway-cc -O2 -march=x86-64-v2 -c nan.c; laneway-cc -O2 -fshort-wchar -c wide.c
            laneway-cc -O2 -fno-signed-zeros -fno-plt -Wa,--noexecstack main.c *.o -o prog",
        )
        .prints("0 0 1 2");
}

#[test]
fn code_model_reaches_the_code_generator() {
    Build::new()
        .with(
            "step.c",
            &format!("volatile char big[1 << 20]; {}", STEP.replace("+ 1", "+ 1 + big[n]")),
        )
        .with_flags("-O2 -mcmodel=medium", "")
        .prints(ANSWER)
        .shows("readelf -SW", ".lbss");
}

#[test]
fn wrapped_and_renamed_symbols() {
    Build::new()
        .with("old.c", "long old(long n) { return n / 2; }")
        .with(
            "wrap.c",
            "long __real_step(long), half(long); long __wrap_step(long n) { return n > 64 ? half(n) : __real_step(n); }",
        )
        .optimize(
            "laneway-cc -O2 -c old.c; objcopy --redefine-sym old=half old.o
            laneway-cc -O2 main.c step.c wrap.c old.o -Wl,--wrap=step -o prog",
        )
        .prints("12\n");
}

/// The samples were built from `MAIN` and `STEP`, and are never regenerated.
#[test]
fn version_1_of_the_format_still_opens() {
    let build = Build::new();
    build.0.write("tree/step.o", include_bytes!("samples/captured-v1.object"));
    build.optimize("laneway-cc -O2 main.c step.o -o prog").prints(ANSWER).inlined_step();

    let build = Build::new();
    build.0.write("tree/prog", include_bytes!("samples/captured-v1.program"));
    build.optimize("chmod +x prog").prints(ANSWER).inlined_step();
}
