//! Keeps the user's program from steering the terminal through its names and its output.
//!
//! Results and messages pass through here. The escapes are JSON's, so JSON stays what it was.

use std::io::{self, Write};

/// The standard output, for text. Each write must hold whole characters.
pub fn stdout() -> impl Write {
    Escaping(io::stdout())
}

/// A message that nobody reads is no reason to stop the work.
pub fn print_message(line: &str) {
    let _ = writeln!(io::stderr(), "{}", escape(line));
}

/// Escapes control characters other than newline and tab, and those that reorder text.
pub(super) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if reorders || (character.is_control() && !matches!(character, '\n' | '\t')) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

struct Escaping<W>(W);

impl<W: Write> Write for Escaping<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_all(escape(&String::from_utf8_lossy(bytes)).as_bytes())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_controls_change_and_json_keeps_its_meaning() {
        assert_eq!(escape("é\t\x1b[2J\r\u{9b}\n"), "é\t\\u001b[2J\\u000d\\u009b\n");
        let name = "a\x1b\x7f\u{9b}\u{202e}";
        let json = escape(&serde_json::to_string(name).unwrap());
        assert!(json.is_ascii());
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), name);
    }
}
