//! Generates the declarations of the C++ shim, and compiles it against the LLVM that `llvm-sys` found.

use std::env;
use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=shim");
    let Some(llvm_config) = env::var_os("DEP_LLVM_22_CONFIG_PATH") else {
        println!(
            "cargo::error=LLVM 22 was not found. Install it with: apt-get install llvm-22-dev"
        );
        return;
    };
    declare(&llvm_config);
    // Linting links nothing, and would compile the shim a second time.
    if !cfg!(clippy) {
        compile(&llvm_config);
    }
}

fn output(name: &str) -> PathBuf {
    PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets it")).join(name)
}

fn ask(llvm_config: &OsStr, question: &str) -> String {
    let answer = Command::new(llvm_config).arg(question).output().expect("llvm-config runs");
    String::from_utf8_lossy(&answer.stdout).trim().to_owned()
}

fn declare(llvm_config: &OsStr) {
    // SAFETY: this script has one thread.
    unsafe {
        env::set_var("LIBCLANG_PATH", ask(llvm_config, "--libdir"));
        env::set_var("CLANG_PATH", format!("{}/clang", ask(llvm_config, "--bindir")));
    }
    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(["-xc++", "-std=c++17", "-isystem", &ask(llvm_config, "--includedir")])
        .allowlist_function("laneway_.*")
        .allowlist_type("FrameVerdict")
        .blocklist_function("laneway_judge_frame")
        .blocklist_type("llvm::.*|LLVM.*")
        .rustified_enum(".*")
        .generate_comments(false)
        .formatter(bindgen::Formatter::None)
        .generate()
        .expect("shim.h is valid")
        .write_to_file(output("shim.rs"))
        .expect("the build folder is writable");
}

fn compile(llvm_config: &OsStr) {
    let mut build = cc::Build::new();
    let is_release = env::var("PROFILE").is_ok_and(|profile| profile == "release");
    build.cpp(true).debug(false).opt_level(is_release.into());
    for flag in ask(llvm_config, "--cxxflags").split_whitespace() {
        // As system headers, LLVM's own do not trigger our warnings.
        match flag.strip_prefix("-I") {
            Some(folder) => build.flag("-isystem").flag(folder),
            None => build.flag(flag),
        };
    }
    let mut sources: Vec<PathBuf> = std::fs::read_dir("shim")
        .expect("the shim folder is readable")
        .map(|entry| entry.expect("the shim folder is readable").path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "cpp"))
        .collect();
    sources.sort();
    let header = precompile(&build);
    build.flag("-include").flag(header).files(sources).compile("laneway_shim");
}

/// Returns the header. gcc and clang both look for its compiled form beside it.
fn precompile(build: &cc::Build) -> PathBuf {
    let header = output("precompiled.h");
    std::fs::copy("shim/precompiled.h", &header).expect("the build folder is writable");
    let mut compiler = build.get_compiler().to_command();
    compiler.args(["-x", "c++-header"]).arg(&header).arg("-o").arg(output("precompiled.h.gch"));
    assert!(compiler.status().is_ok_and(|it| it.success()), "LLVM's headers do not compile");
    header
}
