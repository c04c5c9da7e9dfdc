//! Compiles the C++ shim against the LLVM that `llvm-sys` found.

use std::path::PathBuf;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=shim");
    // Linting links nothing, and would compile the shim a second time.
    if cfg!(clippy) {
        return;
    }
    let Some(llvm_config) = std::env::var_os("DEP_LLVM_22_CONFIG_PATH") else {
        println!(
            "cargo::error=LLVM 22 was not found. Install it with: apt-get install llvm-22-dev"
        );
        return;
    };
    let flags = Command::new(llvm_config).arg("--cxxflags").output().expect("llvm-config runs");

    let mut build = cc::Build::new();
    let is_release = std::env::var("PROFILE").is_ok_and(|profile| profile == "release");
    build.cpp(true).debug(false).opt_level(is_release.into());
    for flag in String::from_utf8_lossy(&flags.stdout).split_whitespace() {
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
    build.files(sources).compile("laneway_shim");
}
