//! Runs a compiler, a linker or another build tool.

use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::process::{Command, Output, Stdio};

use anyhow::{Context, Result, anyhow, bail};

use super::Bug;
use super::cleanup::{self, Scratch};

/// LLVM's tools say this as they crash.
const LLVM_CRASH: &str = "PLEASE submit a bug report";

/// Runs `command` to its end. A failure becomes an error that quotes its standard error.
pub fn tool(command: &mut Command) -> Result<Output> {
    let name = command.get_program().to_string_lossy().into_owned();
    // A tool that is killed cannot remove its own temporary files.
    let scratch = Scratch::new()?;
    command.env("TMPDIR", scratch.path());
    // In a group of its own, the tool does not fail of a Ctrl-C before laneway has seen it.
    command.process_group(0).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = match cleanup::exclusively(|| command.spawn()) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("cannot find {name}. `laneway doctor` shows how to install it.")
        }
        started => started.with_context(|| format!("cannot start {name}"))?,
    };
    let output = child.wait_with_output().with_context(|| format!("cannot wait for {name}"))?;
    if !output.status.success() {
        let stderr = String::from_utf8_lossy(&output.stderr);
        let error = anyhow!("{name} failed ({}):\n{}", output.status, stderr.trim_end());
        let has_crashed = stderr.contains(LLVM_CRASH) && !stderr.contains("out of memory");
        return Err(if has_crashed { error.context(Bug("LLVM crashed")) } else { error });
    }
    Ok(output)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_quotes_the_tool() {
        let error = tool(Command::new("sh").args(["-c", "echo broken >&2; exit 3"])).unwrap_err();
        assert_eq!(error.to_string(), "sh failed (exit status: 3):\nbroken");
    }

    #[test]
    fn a_missing_tool_points_to_the_doctor() {
        let error = tool(&mut Command::new("no-such-tool-22")).unwrap_err();
        assert!(error.to_string().contains("laneway doctor"));
    }

    #[test]
    fn temporary_files_of_a_tool_are_removed() {
        let file = String::from_utf8(tool(&mut Command::new("mktemp")).unwrap().stdout).unwrap();
        assert!(file.starts_with('/') && !std::path::Path::new(file.trim()).exists());
    }
}
