//! Refuses, before anything is built, a rustc or flags whose output laneway cannot use.

use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use cargo_config2::Config;

use crate::run;
use crate::toolchain::LLVM_VERSION;

/// Options that add counters or checks of their own, or that leave rustc no whole program.
const REFUSED_OPTIONS: [&str; 5] =
    ["profile-generate", "instrument-coverage", "sanitizer", "linker-plugin-lto", "prefer-dynamic"];

pub fn check(config: &Config, targets: &[String]) -> Result<()> {
    let banner = run::tool(Command::from(config.rustc()).arg("-vV"))?.stdout;
    check_llvm(&String::from_utf8_lossy(&banner))?;
    let targets = config.build_target_for_config(targets)?;
    let [target] = &targets[..] else {
        bail!("Cargo is configured for several targets. Choose one with --target.")
    };
    let triple = target.triple();
    ensure!(
        triple.starts_with("x86_64-") && triple.contains("-linux-") && !triple.ends_with("x32"),
        "the target {triple} is not x86-64 Linux, the only target of laneway"
    );
    let flags = config.rustflags(target)?.unwrap_or_default().flags;
    check_flags(flags.iter().map(String::as_str))
}

/// Flags also come from `--config` and from profiles, so the wrapper checks what rustc really gets.
pub fn check_flags<'a>(mut flags: impl Iterator<Item = &'a str>) -> Result<()> {
    if let Some(flag) = flags.find(|flag| is_refused(flag)) {
        bail!("a program built with {flag} cannot be optimized: take that out of the rustflags");
    }
    Ok(())
}

/// LLVM reads the bitcode of its own and of earlier versions only.
fn check_llvm(banner: &str) -> Result<()> {
    let field = |name| banner.lines().find_map(|line| line.strip_prefix(name));
    let rustc = field("release: ").unwrap_or_default();
    let llvm = field("LLVM version: ").with_context(|| format!("rustc {rustc} has no LLVM"))?;
    let major: u32 = llvm.split('.').next().unwrap_or_default().parse()?;
    ensure!(
        major <= LLVM_VERSION,
        "rustc {rustc} uses LLVM {llvm}, whose bitcode is too new for laneway's LLVM \
         {LLVM_VERSION}. Upgrade laneway, or use an older Rust, as in `cargo +1.95 laneway`."
    );
    Ok(())
}

fn is_refused(flag: &str) -> bool {
    let option = ["-C", "-Z", "--codegen="].iter().find_map(|it| flag.strip_prefix(it));
    let option = option.unwrap_or(flag);
    let (name, value) = option.split_once('=').unwrap_or((option, ""));
    REFUSED_OPTIONS.contains(&&*name.replace('_', "-"))
        && !["n", "no", "off", "false"].contains(&value)
}

#[cfg(test)]
mod tests {
    use super::is_refused;

    #[test]
    fn an_option_is_known_in_every_spelling() {
        for flag in ["-Cprofile-generate=x", "prefer_dynamic", "--codegen=instrument-coverage"] {
            assert!(is_refused(flag), "{flag}");
        }
        for flag in ["-C", "-Cprefer-dynamic=no", "-Cprofile-use=profile-generate"] {
            assert!(!is_refused(flag), "{flag}");
        }
    }
}
