//! Finds the program's source files, and reads them as the compiler did.

use std::fs;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use md5::{Digest, Md5};

/// Several times the largest amalgamations. A profile can name any file.
const LARGEST_SOURCE: u64 = 64 << 20;

/// How a file on disk relates to the one that was compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Freshness {
    Unchanged,
    Changed,
    /// The build recorded no checksum.
    Unverified,
    Missing,
}

#[derive(Debug)]
pub struct Source {
    pub freshness: Freshness,
    pub lines: Vec<String>,
}

impl Source {
    /// Looks under each of `roots`, then at `path` itself, and prefers a file with `checksum`.
    pub fn find(path: &Path, checksum: Option<&str>, roots: &[PathBuf]) -> Self {
        let tails =
            (0..path.iter().count()).map(|skip| path.iter().skip(skip).collect::<PathBuf>());
        let tails: Vec<PathBuf> = tails.filter(|tail| tail.is_relative()).collect();
        let moved = roots.iter().flat_map(|root| tails.iter().map(|tail| root.join(tail)));
        let mut found: Option<Self> = None;
        for bytes in moved.chain([path.to_owned()]).filter_map(|place| read(&place)) {
            let freshness = match checksum {
                None => Freshness::Unverified,
                Some(checksum) if md5(&bytes) == checksum => Freshness::Unchanged,
                Some(_) => Freshness::Changed,
            };
            if freshness != Freshness::Changed {
                return Self { freshness, lines: decode(&bytes) };
            }
            found.get_or_insert_with(|| Self { freshness, lines: decode(&bytes) });
        }
        found.unwrap_or(Self { freshness: Freshness::Missing, lines: Vec::new() })
    }

    /// Lines are numbered from 1.
    pub fn line(&self, number: u32) -> Option<&str> {
        self.lines.get((number as usize).checked_sub(1)?).map(String::as_str)
    }
}

fn md5(bytes: &[u8]) -> String {
    format!("{:x}", Md5::digest(bytes))
}

fn read(path: &Path) -> Option<Vec<u8>> {
    fs::metadata(path).ok().filter(|file| file.is_file() && file.len() <= LARGEST_SOURCE)?;
    fs::read(path).ok()
}

/// Splits at LF, CRLF or CR, as clang does. A line that is not UTF-8 is taken for Latin-1.
fn decode(bytes: &[u8]) -> Vec<String> {
    let bytes = match Encoding::for_bom(bytes) {
        Some((encoding, mark)) if encoding == UTF_8 => &bytes[mark..],
        Some((encoding, _)) => return decode(encoding.decode(bytes).0.as_bytes()),
        None => bytes,
    };
    bytes
        .split_inclusive(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\n").unwrap_or(line))
        .flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'))
        .map(|line| match str::from_utf8(line) {
            Ok(line) => printable(line),
            Err(_) => printable(&WINDOWS_1252.decode_without_bom_handling(line).0),
        })
        .collect()
}

/// Replaces the characters that a terminal would obey.
pub fn printable(text: &str) -> String {
    let replace = |character: char| match character {
        '\t' => character,
        '\x0c' => ' ',
        _ if character.is_control() => char::REPLACEMENT_CHARACTER,
        _ => character,
    };
    text.chars().map(replace).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_a_file_gives_the_same_lines() {
        let utf16: Vec<u8> =
            "\u{feff}// café\r\n\r\nx;".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [
            "// café\n\nx;\n".as_bytes(),
            "\u{feff}// café\n\nx;".as_bytes(),
            b"// caf\xe9\r\n\r\nx;\r\n",
            b"// caf\xe9\r\rx;\r",
            &utf16,
        ] {
            assert_eq!(decode(bytes), ["// café", "", "x;"]);
        }
    }

    #[test]
    fn source_text_cannot_steer_a_terminal() {
        assert_eq!(decode(b"\ta\x1b[2Jb"), ["\ta\u{fffd}[2Jb"]);
    }

    #[test]
    fn a_changed_missing_or_moved_file_is_told_apart() {
        let folder = tempfile::tempdir().unwrap();
        let (path, root) = (folder.path().join("src/a.c"), folder.path().join("moved"));
        let checksum = md5(b"built\n");
        let freshness = |roots| Source::find(&path, Some(&checksum), roots).freshness;
        let write = |path: &Path, text| {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        assert_eq!(freshness(&[]), Freshness::Missing);
        write(&path, "built\n");
        assert_eq!(freshness(&[]), Freshness::Unchanged);
        assert_eq!(Source::find(&path, None, &[]).freshness, Freshness::Unverified);
        write(&path, "edited\n");
        assert_eq!(freshness(&[]), Freshness::Changed);
        write(&root.join("src/a.c"), "built\n");
        assert_eq!(freshness(std::slice::from_ref(&root)), Freshness::Unchanged);
    }

    #[test]
    fn a_device_is_not_a_source_file() {
        assert_eq!(Source::find(Path::new("/dev/zero"), None, &[]).freshness, Freshness::Missing);
    }
}
