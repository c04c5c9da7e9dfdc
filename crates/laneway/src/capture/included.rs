//! Puts the files that a module's assembly includes into that assembly, since the code generator
//! would look for them again when the build tree has gone.

use std::fmt::Write;
use std::fs;

/// Files may include each other, behind conditions that only an assembler can follow.
const DEEPEST_INCLUDE: usize = 20;
const MODULE_ASSEMBLY: &str = "module asm ";

/// The text of the module `ir` with the files in place, or none if it includes none. The error is
/// why the module must stay native. Relative paths start from the current folder.
pub fn embed(ir: &str) -> Result<Option<String>, String> {
    let has_directive = |line: &str| line.contains(" asm ") && directive_in(line);
    if !ir.lines().any(has_directive) {
        return Ok(None);
    }
    let mut result = String::with_capacity(ir.len());
    let mut lines = ir.lines().peekable();
    while let Some(line) = lines.next() {
        if line.starts_with(MODULE_ASSEMBLY) {
            // A comment can span lines.
            let rest = std::iter::from_fn(|| lines.next_if(|it| it.starts_with(MODULE_ASSEMBLY)));
            let texts = [line].into_iter().chain(rest).filter_map(split_at_assembly);
            let text = Vec::from_iter(texts.map(|(_, text, _)| decode(text))).join(&b'\n');
            result += &format!("{MODULE_ASSEMBLY}\"{}\"", encode(&expand(&text, false, 0)?));
        } else if line.starts_with(' ')
            && has_directive(line)
            && let Some((before, text, after)) = split_at_assembly(line)
        {
            result += &format!("{before}\"{}\"{after}", encode(&expand(&decode(text), true, 0)?));
        } else {
            result += line;
        }
        result.push('\n');
    }
    Ok(Some(result))
}

fn directive_in(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    line.contains(".incbin") || line.contains(".include")
}

/// The string that follows the keyword `asm`, and what is on either side of its quotes.
fn split_at_assembly(line: &str) -> Option<(&str, &str, &str)> {
    // Quotes within strings are written `\22`, so the others pair up.
    let mut quotes = line.match_indices('"').map(|(at, _)| at);
    let mut code = 0;
    loop {
        let (open, close) = (quotes.next()?, quotes.next()?);
        if line[code..open].contains(" asm ") {
            return Some((&line[..open], &line[open + 1..close], &line[close + 1..]));
        }
        code = close;
    }
}

fn decode(string: &str) -> Vec<u8> {
    let mut pieces = string.split("\\\\").map(|piece| {
        let mut parts = piece.split('\\');
        let mut bytes = Vec::from(parts.next().unwrap_or_default());
        for (digits, rest) in parts.filter_map(|part| part.split_at_checked(2)) {
            bytes.extend(u8::from_str_radix(digits, 16).into_iter().chain(rest.bytes()));
        }
        bytes
    });
    let first = pieces.next().unwrap_or_default();
    first.into_iter().chain(pieces.flat_map(|piece| [b'\\'].into_iter().chain(piece))).collect()
}

fn encode(bytes: &[u8]) -> String {
    let mut string = String::with_capacity(bytes.len());
    for &byte in bytes {
        match byte {
            b' '..=b'~' if !b"\"\\".contains(&byte) => string.push(byte.into()),
            _ => _ = write!(string, "\\{byte:02X}"),
        }
    }
    string
}

/// In the template of inline assembly, a `$` of its own is doubled.
fn expand(mut text: &[u8], is_template: bool, depth: usize) -> Result<Vec<u8>, String> {
    let mut result = Vec::new();
    while !text.is_empty() {
        let (token, rest) = text.split_at(token_length(text));
        text = rest;
        let is_binary = token.eq_ignore_ascii_case(b".incbin");
        if !is_binary && !token.eq_ignore_ascii_case(b".include") {
            result.extend(token);
            continue;
        }
        let operands = take_statement(&mut text);
        let obstacle = || format!("its assembly uses {}{operands}", token.escape_ascii());
        let content = read(&operands).filter(|_| depth < DEEPEST_INCLUDE).ok_or_else(obstacle)?;
        if is_binary {
            result.extend(as_directive(&content).bytes());
        } else {
            let content = expand(&content, false, depth + 1)?;
            let copies = |byte| 1 + usize::from(is_template && byte == b'$');
            result.extend(content.into_iter().flat_map(|it| std::iter::repeat_n(it, copies(it))));
            result.push(b'\n');
        }
    }
    Ok(result)
}

/// The length of the word, string, comment or other character that starts `text`.
fn token_length(text: &[u8]) -> usize {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"._".contains(byte);
    let length = match text {
        [b'#', ..] | [b'/', b'/', ..] => text.iter().position(|&byte| byte == b'\n'),
        [b'/', b'*', rest @ ..] => rest.windows(2).position(|it| it == b"*/").map(|at| at + 4),
        [b'\'', _, b'\'', ..] => Some(3),
        [b'\'', b'\\', _, b'\'', ..] => Some(4),
        [b'"', rest @ ..] => {
            let mut is_escaped = false;
            let closes = |&byte: &u8| {
                let was_escaped = is_escaped;
                is_escaped = byte == b'\\' && !was_escaped;
                byte == b'"' && !was_escaped
            };
            rest.iter().position(closes).map(|at| at + 2)
        }
        [first, ..] if is_in_word(first) => text.iter().position(|byte| !is_in_word(byte)),
        _ => Some(1),
    };
    length.unwrap_or(text.len())
}

fn take_statement(text: &mut &[u8]) -> String {
    let mut statement = Vec::new();
    while !matches!(text, [] | [b'\n' | b';' | b'#', ..] | [b'/', b'/' | b'*', ..]) {
        let (token, rest) = text.split_at(token_length(text));
        statement.extend(token);
        *text = rest;
    }
    String::from_utf8_lossy(&statement).into_owned()
}

/// What `"file", skip, count` stands for, if the numbers are plain ones.
fn read(operands: &str) -> Option<Vec<u8>> {
    let (file, numbers) = operands.trim().strip_prefix('"')?.split_once('"')?;
    let mut numbers = numbers.split(',').map(str::trim);
    numbers.next().filter(|before| before.is_empty())?;
    let mut number_or = |default| match numbers.next().unwrap_or_default() {
        "" => Some(default),
        hexadecimal if hexadecimal.starts_with("0x") => {
            usize::from_str_radix(&hexadecimal[2..], 16).ok()
        }
        octal if octal.starts_with('0') => usize::from_str_radix(octal, 8).ok(),
        decimal => decimal.parse().ok(),
    };
    let (skip, count) = (number_or(0)?, number_or(usize::MAX)?);
    Some(fs::read(file).ok()?.into_iter().skip(skip).take(count).collect())
}

fn as_directive(content: &[u8]) -> String {
    let mut directive = ".ascii \"".to_owned();
    // Within a macro, letters after an escape could be taken for a parameter's name.
    content.iter().for_each(|byte| _ = write!(directive, "\\{byte:03o}"));
    directive + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_replace_the_directives_that_name_them() {
        let folder = tempfile::tempdir().unwrap();
        let [data, code] = ["a;b#", "code"].map(|name| folder.path().join(name));
        fs::write(&data, "ABC").unwrap();
        fs::write(&code, format!("push $1; .INCBIN {data:?}, 0x1, 1 # B")).unwrap();
        let inline = |text: &str| {
            format!("  call void asm sideeffect \"{}\", \"\"()\n", encode(text.as_bytes()))
        };
        let others = "/* .incbin \"x\" */ .ascii \"\\\" .include\" # .incbin\n";
        assert_eq!(
            embed(&inline(&format!("{others}.include {code:?}"))),
            Ok(Some(inline(&format!("{others}push $$1; .ascii \"\\102\"# B\n"))))
        );
        assert_eq!(embed(&inline("nop")), Ok(None));
        let obstacle = embed("module asm \".incbin \\\\file\"").unwrap_err();
        assert_eq!(obstacle, "its assembly uses .incbin \\file");
    }
}
