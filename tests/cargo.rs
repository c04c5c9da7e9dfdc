//! `cargo laneway`, on the workspace in `tests/cargo`.

use crate::manual;
use crate::support::Project;

/// What the program prints for 97, of which training on 27 reaches only the first line's code.
const ANSWER: &str = "118 42 123 7 (true, true)\ndropped guard\ndropped local\ntrue 293\n";

fn workspace() -> Project {
    let project = Project::new();
    project.sh(concat!("cp -r '", env!("CARGO_MANIFEST_DIR"), "/../../tests/cargo/.' ."));
    project
}

#[test]
fn a_workspace_with_macros_c_and_panics_is_optimized_as_the_manual_says() {
    let project = workspace();
    let command = manual::commands("cargo.md", "Rust and Cargo");
    project
        .run(&format!("{} --features loud --no-measure", command.trim_end()))
        .succeeds()
        .says("arrive.o: its constructors must run after");
    assert_eq!(project.sh("ls target"), "laneway\n");
    assert_eq!(project.sh("find target -name '*.rcgu.*'"), "");
    assert_eq!(project.sh("target/laneway/release/app 97"), ANSWER);
    assert_eq!(project.sh("rm -r target; ./app.fast 97"), ANSWER);
    assert_eq!(project.run("./app.fast 2000").fails_with("too large").code, Some(101));
    project.run("RUST_BACKTRACE=1 ./app.fast 2000").fails_with("app::main");
    // The C function and the Rust function that it calls were both inlined.
    let symbols = project.sh("nm app.fast");
    assert!(symbols.contains(" T main\n") && !symbols.contains(" step\n"), "{symbols}");
    assert!(!symbols.contains(" halve\n"), "{symbols}");
}

#[test]
fn the_separate_steps_take_selectors_rustflags_and_a_wrapper() {
    let project = workspace();
    project.write("wrap", "#!/bin/sh\necho \"$@\" >> \"$0.log\"; exec \"$@\"").sh("chmod +x wrap");
    let cargo = |command: &str| {
        project.sh(&format!(
            "export RUSTC_WORKSPACE_WRAPPER=$PWD/wrap RUSTFLAGS=-Ctarget-feature=+crt-static
            mkdir -p elsewhere; cd elsewhere
            cargo laneway {command} --manifest-path ../Cargo.toml -p app --bin other \\
                --profile lean --target x86_64-unknown-linux-gnu --target-dir out"
        ))
    };
    let built = cargo("build");
    let built = built.trim_end();
    assert!(built.ends_with("/out/laneway/x86_64-unknown-linux-gnu/lean/other"), "{built}");
    assert!(!project.sh(&format!("readelf -l {built}")).contains("INTERP"));
    assert!(project.sh("cat wrap.log").contains("--crate-name other"));

    cargo("profile --train {} -o ../p.lanes");
    let report = project.sh("laneway report p.lanes --json");
    assert!(report.contains("other.rs") && report.contains("std::io::stdio"), "{report}");

    let optimize = format!("laneway optimize {built} --paths p.lanes -o fast --heap tune");
    project.run(&optimize).succeeds().says("Heap      mimalloc");
    assert_eq!(project.sh("./fast"), "other\n");
    let aborted = project.run("./fast a b || exit $?").fails_with("2 too many");
    assert_eq!(aborted.code, Some(128 + libc::SIGABRT));
}

#[test]
fn what_cannot_work_is_refused_before_anything_is_built() {
    let project = workspace();
    let banner =
        "rustc 1.99.0\nhost: x86_64-unknown-linux-gnu\nrelease: 1.99.0\nLLVM version: 23.1.0";
    project.write("newer", format!("#!/bin/sh\necho '{banner}'")).sh("chmod +x newer");
    for (script, message) in [
        ("RUSTC=$PWD/newer cargo laneway build", "LLVM 23.1.0, whose bitcode is too new for"),
        ("RUSTC=$PWD/newer cargo laneway build", "laneway's LLVM 22"),
        ("RUSTFLAGS='-C profile-generate' cargo laneway build", "with profile-generate cannot"),
        ("CARGO=absent cargo-laneway laneway build", "cannot start Cargo as absent"),
        ("cargo laneway build --target wasm32-wasip1", "wasm32-wasip1 is not x86-64 Linux"),
        ("cargo laneway build --config 'build.target=\"wasm32-wasip1\"'", "is not x86-64 Linux"),
        ("cargo laneway build --config 'build.rustc=\"./newer\"'", "too new"),
        ("cargo laneway build --bin absent", "--package app --bin other"),
        ("cargo laneway build -p tally", "no bin target"),
        ("cargo laneway build -p absent", "no package absent"),
        ("cargo laneway optimize -o fast", "nothing to train on"),
        ("cargo laneway optimize --train {} -o absent/fast", "does not exist"),
        ("cargo laneway build --manifest-path absent/Cargo.toml", "does not exist"),
        ("sed -i /default-run/d app/Cargo.toml; cargo laneway build", "several executables"),
    ] {
        project.run(script).fails_with(message);
        assert!(!project.path("target").exists(), "{script}");
    }
}

#[test]
fn the_compilers_errors_are_shown() {
    let project = Project::new();
    project.write("Cargo.toml", "[package]\nname = 'broken'\n[workspace]");
    project.write("src/main.rs", "fn main() { absent() }");
    project.run("cargo laneway build").fails_with("could not build").says("cannot find function");
}

#[test]
fn config_options_apply_and_included_files_outlive_the_build_tree() {
    let project = Project::new();
    project.write("tree/Cargo.toml", "[package]\nname = 'demo'\nedition = '2021'\n[profile.release]\npanic = 'abort'\n[workspace]");
    project.write("tree/table.bin", "-A").write("tree/seven.s", "mov eax, 7");
    project.write(
        "tree/src/main.rs",
        // Without the standard library it builds in a moment.
        r#"#![no_std]
           #![no_main]
           core::arch::global_asm!(
               ".pushsection .rodata", ".globl TABLE", "TABLE: .incbin \"table.bin\", 1", ".popsection");
           #[link(name = "c")]
           extern "C" { static TABLE: u8; fn printf(format: *const u8, ...) -> i32; }
           #[panic_handler]
           fn halt(_: &core::panic::PanicInfo) -> ! { loop {} }
           #[no_mangle]
           unsafe extern "C" fn main() -> i32 {
               let seven: u32;
               core::arch::asm!(".include \"seven.s\"", out("eax") seven);
               printf(concat!("%d %d ", env!("CC"), "\n\0").as_ptr(), TABLE as u32, seven);
               0
           }"#,
    );
    project.write("wrap", "#!/bin/sh\necho \"$@\" >> \"$0.log\"; exec \"$@\"").sh("chmod +x wrap");
    project.write("settings/more.toml", "[build]\nrustc-workspace-wrapper = './wrap'");
    let build = "cd tree; cargo laneway build --config 'env.CC=\"gcc\"' --config";
    let counting =
        project.run(&format!("{build} 'build.rustflags=[\"-C\", \"profile-generate\"]'"));
    counting.fails_with("with profile-generate cannot");

    project.sh(&format!("cp $({build} ../settings/more.toml) prog; rm -r tree"));
    assert!(project.sh("cat wrap.log").contains("--crate-name demo"));
    project.sh("laneway instrument prog -o counting");
    assert_eq!(project.sh("./counting"), "65 7 gcc\n");
}
