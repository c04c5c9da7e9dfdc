//! Programs that cannot be optimized: each gets its own cause and next step.

use crate::capture::HELLO;
use crate::support::Project;

/// Makes `prog` by `script`, and expects `laneway optimize` to refuse it with `message`.
#[track_caller]
fn assert_refused(script: &str, message: &str) {
    let project = Project::new();
    project.write("a.c", HELLO).sh(script);
    project.run("laneway optimize ./prog -o fast --train {}").fails_with(message);
    assert!(!project.path("fast").exists());
}

#[test]
fn files_that_were_not_captured_are_told_apart() {
    assert_refused("cp a.c prog; chmod +x prog", "not an ELF file");
    assert_refused("gcc a.c -o prog", "was not captured: rebuild");
    assert_refused("laneway-cc -c a.c -o prog", "is an object file");
    assert_refused("laneway-cc -c a.c; gcc a.o -o prog", "linked by another compiler");
    assert_refused(
        "laneway-cc a.c -Wl,--gc-sections -o prog; llvm-strip-22 prog",
        "--keep-section",
    );
    assert_refused("laneway-cc a.c -o prog; truncate -s -100 prog", "is truncated");
}

#[test]
fn damaged_and_newer_data_are_told_apart() {
    let overwrite = |offset: usize| {
        format!(
            "laneway-cc a.c -o prog; start=$(grep -abo LANEWAY prog | cut -d: -f1)
            printf xx | dd of=prog bs=1 seek=$((start + {offset})) conv=notrunc"
        )
    };
    assert_refused(&overwrite(8), "upgrade laneway");
    assert_refused(&overwrite(100), "damaged");
}

#[test]
fn what_cannot_work_is_refused_by_name() {
    assert_refused("laneway-cc -fsanitize=address a.c -o prog", "-fsanitize=address");
    assert_refused("laneway-cc -fno-integrated-as a.c -o prog", "-fno-integrated-as");
    assert_refused("clang-22 -flto -c a.c; laneway-cc a.o -o prog", "made a.o with -flto");
    assert_refused("laneway-cc a.c -Wl,-b,binary,a.c,-b,elf -o prog", "-b binary");
    assert_refused(
        "laneway-cc -c a.c; echo 'INPUT(a.o)' >all.ld; laneway-cc all.ld -o prog",
        "brought in a.o",
    );
    assert_refused(
        r#"laneway-cc -c a.c; ar rc liba.a a.o; echo '#pragma comment(lib, "a")' >b.c
        laneway-cc b.c -L. -o prog"#,
        "`#pragma comment(lib)` brought in ./liba.a",
    );
    assert_refused(
        "laneway-cc -c a.c; cp a.o b.o; laneway-cc a.o -Wl,--remap-inputs=a.o=b.o -o prog",
        "linked with --remap-inputs",
    );
}
