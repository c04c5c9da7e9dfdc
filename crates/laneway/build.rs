//! Compiles the runtimes of instrumented programs, which the executable carries.

use std::path::PathBuf;
use std::process::Command;

/// A runtime must call nothing that the program might define, such as `memcpy`.
const FLAGS: [&str; 6] =
    ["-c", "-O2", "-fPIC", "-fno-builtin", "-fno-stack-protector", "-ftls-model=initial-exec"];

fn main() {
    println!("cargo::rerun-if-changed=../../runtime");
    let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets it"));
    for name in ["runtime", "edges", "probes", "reuse"] {
        let mut clang = Command::new("clang-22");
        clang.args(FLAGS).arg(format!("../../runtime/{name}.c"));
        match clang.arg("-o").arg(folder.join(format!("{name}.o"))).status() {
            Ok(status) => assert!(status.success(), "{name}.c does not compile"),
            Err(_) => {
                return println!(
                    "cargo::error=clang-22 is missing. Install it with: make setup-build"
                );
            }
        }
    }
}
