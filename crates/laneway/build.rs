//! Compiles the runtimes of instrumented programs and the sampler, which the executable carries.

use std::path::PathBuf;
use std::process::Command;

/// A runtime must call nothing that the program might define, such as `memcpy`.
const FLAGS: [&str; 5] =
    ["-O2", "-fPIC", "-fno-builtin", "-fno-stack-protector", "-ftls-model=initial-exec"];

fn main() {
    println!("cargo::rerun-if-changed=../../runtime");
    let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets it"));
    for file in ["runtime.o", "edges.o", "probes.o", "reuse.o", "sampler.so"] {
        let (name, extension) = file.split_once('.').expect("each has an extension");
        let mut clang = Command::new("clang-22");
        clang.args(FLAGS).arg(format!("../../runtime/{name}.c"));
        clang.arg(if extension == "so" { "-shared" } else { "-c" });
        match clang.arg("-o").arg(folder.join(file)).status() {
            Ok(status) => assert!(status.success(), "{name}.c does not compile"),
            Err(_) => {
                return println!(
                    "cargo::error=clang-22 is missing. Install it with: make setup-build"
                );
            }
        }
    }
}
