//! Recognizes a full disk, however the failure was reported.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// With less than this left, the next file that laneway writes would not have fitted.
const NEARLY_NOTHING: u64 = 64 << 10;

/// Errors come through tools and LLVM as text, so text is what identifies them.
const FULL_DISK: [&str; 2] = ["No space left on device", "Disk quota exceeded"];
const SIZE_LIMIT: [&str; 3] = ["File too large", "File size limit exceeded", "SIGXFSZ"];

static FULL_FOLDER: OnceLock<PathBuf> = OnceLock::new();

/// Call before removing `scratch` frees its space. A linker that maps its output, or a program that
/// writes a profile, can fail on a full disk without saying so.
pub(super) fn notice_if_full(scratch: &Path) {
    let full = rustix::fs::statvfs(scratch)
        .is_ok_and(|disk| disk.f_blocks > 0 && disk.f_bavail * disk.f_frsize < NEARLY_NOTHING);
    if full && let Some(folder) = scratch.parent() {
        FULL_FOLDER.get_or_init(|| folder.to_owned());
    }
}

/// Adds the next step to an error that a lack of space caused.
pub fn with_disk_advice(error: anyhow::Error) -> anyhow::Error {
    let text = format!("{error:#}");
    let mentions = |signs: &[&str]| signs.iter().any(|sign| text.contains(sign));
    let next_step =
        "Free some space, or put temporary files (TMPDIR) or the output on another disk.";
    let advice = if let Some(folder) = FULL_FOLDER.get() {
        format!("The disk that holds {} is full. {next_step}", folder.display())
    } else if mentions(&FULL_DISK) {
        format!("The disk is full. {next_step}")
    } else if mentions(&SIZE_LIMIT) {
        "A file outgrew the size limit, as on a full disk. Raise the limit (`ulimit -f`).".into()
    } else {
        return error;
    };
    anyhow::anyhow!("{text}\n{advice}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_lack_of_space_gets_advice() {
        let advised = |code| {
            let error = anyhow::Error::new(std::io::Error::from_raw_os_error(code));
            format!("{:#}", with_disk_advice(error.context("cannot write x")))
        };
        assert!(advised(libc::ENOSPC).starts_with("cannot write x"));
        assert!(advised(libc::ENOSPC).contains("TMPDIR"));
        assert!(advised(libc::EFBIG).contains("ulimit -f"));
        assert!(!advised(libc::ENOENT).contains("disk"));
    }
}
