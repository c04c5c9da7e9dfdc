//! Says how to optimize a shared library in which the program does much of its work.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::capture::{Captured, is_system};

/// From this share of the time on, a library is worth a run of its own.
const LEAST_SHARE: f64 = 0.15;

/// The parts of the C and C++ runtimes, which nobody builds along with a program.
#[rustfmt::skip]
const RUNTIMES: [&str; 12] = [
    "libc", "libm", "libmvec", "libpthread", "libdl", "librt", "ld-linux-x86-64", "ld-musl-x86_64",
    "libgcc_s", "libstdc++", "libc++", "libc++abi",
];

/// Where `make install` puts a library, which then stands in for the one in the build tree.
const LOCAL_FOLDER: &str = "/usr/local/lib";

#[derive(Serialize)]
pub struct BusyLibrary {
    path: String,
    share: f64,
    origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Origin {
    Captured,
    /// Not captured, and in a folder of the system's.
    System,
    Uncaptured,
}

impl BusyLibrary {
    /// None if it has too little of the time, or is nothing that a user could optimize.
    pub fn new(file: &Path, share: f64) -> Option<Self> {
        let name = file.file_name()?.to_string_lossy();
        let is_runtime = name.split_once(".so").is_some_and(|it| RUNTIMES.contains(&it.0));
        if share < LEAST_SHARE || is_runtime || !file.is_absolute() {
            return None;
        }
        let origin = if Captured::open(file).is_ok() {
            Origin::Captured
        } else if is_system(file) || file.starts_with(LOCAL_FOLDER) {
            Origin::System
        } else {
            Origin::Uncaptured
        };
        Some(Self { path: file.to_string_lossy().into_owned(), share, origin })
    }

    /// `host` is a command that loads the library.
    pub fn write(&self, f: &mut fmt::Formatter<'_>, host: &str) -> fmt::Result {
        let Self { path, share, origin } = self;
        let name = PathBuf::from(Path::new(path).file_name().unwrap_or_default());
        writeln!(
            f,
            "Library   {:.0}% of the time is in {path}, which this run did not optimize.",
            100.0 * share
        )?;
        let (library, advice): (_, &[&str]) = match origin {
            Origin::Captured => {
                (Path::new(path), &["It was built with laneway-cc. Optimize it too:"])
            }
            Origin::System => (
                &name,
                &[
                    "That is the system's copy, not one built with laneway-cc. If your project builds this",
                    "library, have the workload load that copy, as with LD_LIBRARY_PATH. Otherwise build it",
                    "with laneway-cc. Then optimize your copy:",
                ],
            ),
            Origin::Uncaptured => (
                &name,
                &[
                    "It was not built with laneway-cc, or has since been stripped or optimized. Build it",
                    "with laneway-cc, and optimize that file:",
                ],
            ),
        };
        advice.iter().try_for_each(|line| writeln!(f, "          {line}"))?;
        writeln!(
            f,
            "            laneway optimize {} -o OUT --train 'LD_PRELOAD={{}} {host} ARGUMENTS'",
            library.display()
        )?;
        writeln!(f, "          Or give it a [[library]] table in laneway.toml.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_library_that_a_user_could_build_gets_advice() {
        let origin = |path: &str, share| Some(BusyLibrary::new(Path::new(path), share)?.origin);
        assert_eq!(origin("/usr/lib/x86_64-linux-gnu/libcrypt.so.1", 0.5), Some(Origin::System));
        assert_eq!(origin("/library/libown.so", 0.5), Some(Origin::Uncaptured));
        assert_eq!(origin("/library/libown.so", 0.05), None);
        for path in ["/usr/lib/libc.so.6", "/usr/lib/libstdc++.so.6.0.30", "[vdso]"] {
            assert_eq!(origin(path, 0.5), None);
        }
    }
}
