//! Compiles the profiling runtime, which the executable carries.

use std::path::PathBuf;
use std::process::Command;

/// The runtime must call nothing that the program might define, such as `memcpy`.
const FLAGS: [&str; 6] =
    ["-c", "-O2", "-fPIC", "-fno-builtin", "-fno-stack-protector", "-ftls-model=initial-exec"];

fn main() {
    println!("cargo::rerun-if-changed=../../runtime");
    let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets it"));
    let mut clang = Command::new("clang-22");
    clang.args(FLAGS).args(["../../runtime/runtime.c", "-o"]).arg(folder.join("runtime.o"));
    match clang.status() {
        Ok(status) => assert!(status.success(), "the runtime does not compile"),
        Err(_) => println!("cargo::error=clang-22 is missing. Install it with: make setup-build"),
    }
}
