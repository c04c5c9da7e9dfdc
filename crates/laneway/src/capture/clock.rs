//! Gives an object and its bitcode the same `__DATE__` and `__TIME__`.
//!
//! `SOURCE_DATE_EPOCH` would do that, but it also replaces `__TIMESTAMP__`, which is a file's own
//! time. So clang runs as it is, and a source that may have read two times is compiled again.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::{env, fs};

use super::jobs::Job;

const MACROS: [&str; 2] = ["__DATE__", "__TIME__"];
const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// The last target of the rule that lists a unit's sources.
pub const TARGET: &str = "laneway-sources";

/// The time at which compiling began.
pub struct Clock {
    start: libc::time_t,
}

impl Clock {
    pub fn start() -> Self {
        Self { start: now() }
    }

    /// Whether two runs of the front end since the start can have seen different times.
    pub fn has_moved(&self) -> bool {
        now() != self.start && env::var_os("SOURCE_DATE_EPOCH").is_none()
    }

    /// `job`, quiet, and with the time of the start for each macro that it leaves to clang.
    pub fn freeze(&self, job: &Job) -> Job {
        let mut options = vec!["-w".to_owned()];
        for (name, value) in MACROS.iter().zip(self.macro_values()) {
            if !job.has_prefix(name) {
                options.push(format!("-D{name}=\"{value}\""));
                options.push(format!("-fmodules-ignore-macro={name}"));
            }
        }
        let mut arguments = job.arguments.clone();
        arguments.splice(1..1, options.into_iter().map(OsString::from));
        Job { program: job.program.clone(), arguments }
    }

    fn macro_values(&self) -> [String; 2] {
        // SAFETY: `tm` is plain data, and both pointers are valid for the call.
        let libc::tm { tm_year, tm_mon, tm_mday, tm_hour, tm_min, tm_sec, .. } = unsafe {
            let mut local = std::mem::zeroed();
            libc::localtime_r(&self.start, &mut local);
            local
        };
        [
            format!("{} {tm_mday:2} {}", MONTHS[tm_mon as usize], tm_year + 1900),
            format!("{tm_hour:02}:{tm_min:02}:{tm_sec:02}"),
        ]
    }
}

fn now() -> libc::time_t {
    // SAFETY: the argument may be null.
    unsafe { libc::time(std::ptr::null_mut()) }
}

/// Whether the options of `job`, or a file that the make `rule` lists, may name the macros. A
/// pragma could hide the warning of `-Wdate-time`, so this goes by the text.
pub fn may_be_read(job: &Job, rule: &[u8]) -> bool {
    let names_macro = |text: &[u8]| {
        let text = String::from_utf8_lossy(text);
        MACROS.iter().any(|name| text.contains(name))
    };
    let Some(sources) = prerequisites(rule) else { return true };
    job.arguments.iter().any(|argument| names_macro(argument.as_encoded_bytes()))
        || job.source().is_some_and(|source| source == "-")
        || sources.iter().any(|file| fs::read(file).map_or(true, |text| names_macro(&text)))
}

fn prerequisites(rule: &[u8]) -> Option<Vec<PathBuf>> {
    let head = format!("{TARGET}:");
    let start = rule.windows(head.len()).position(|it| it == head.as_bytes())? + head.len();
    let mut words = vec![Vec::new()];
    let mut bytes = rule[start..].iter().copied();
    while let Some(byte) = bytes.next().filter(|&byte| byte != b'\n') {
        match byte {
            b' ' => words.push(Vec::new()),
            b'\\' | b'$' => words.last_mut()?.extend(bytes.next().filter(|&it| it != b'\n')),
            _ => words.last_mut()?.push(byte),
        }
    }
    words.retain(|word| !word.is_empty());
    Some(words.into_iter().map(|word| OsString::from_vec(word).into()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_a_rule_as_clang_writes_it() {
        let rule = format!("a.o {TARGET}: a.c my\\ $$\\#.h \\\n  /b.h\n\n/b.h:\n");
        let files = ["a.c", "my $#.h", "/b.h"].map(PathBuf::from);
        assert_eq!(prerequisites(rule.as_bytes()).unwrap(), files);
    }
}
