//! Reads what lld prints for `--trace-symbol`.

use std::path::Path;

#[derive(Debug, PartialEq)]
pub struct Mention {
    pub symbol: String,
    /// Without its folder. That of an archive's member is the archive's.
    pub file: String,
    pub kind: MentionKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MentionKind {
    Use,
    Definition,
    /// A definition in a member of an archive, which may not be loaded.
    Offer,
}

const PHRASES: [(&str, MentionKind); 5] = [
    (": reference to ", MentionKind::Use),
    (": definition of ", MentionKind::Definition),
    (": shared definition of ", MentionKind::Definition),
    (": common definition of ", MentionKind::Definition),
    (": lazy definition of ", MentionKind::Offer),
];

pub fn parse(output: &str) -> Vec<Mention> {
    let mention = |line: &str| {
        PHRASES.iter().find_map(|&(phrase, kind)| {
            let (path, symbol) = line.rsplit_once(phrase)?;
            let archive = path.strip_suffix(')').and_then(|it| it.rsplit_once('('));
            let file = Path::new(archive.map_or(path, |it| it.0)).file_name()?.to_string_lossy();
            let file = file.trim_end_matches(".bc").to_owned();
            Some(Mention { symbol: symbol.to_owned(), file, kind })
        })
    };
    output.lines().filter_map(mention).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_goes_by_its_archive() {
        let mentions = parse("/lib/libc.a(malloc.o): lazy definition of free\nwarning\n");
        let (symbol, file) = ("free".into(), "libc.a".into());
        assert_eq!(mentions, [Mention { symbol, file, kind: MentionKind::Offer }]);
    }
}
