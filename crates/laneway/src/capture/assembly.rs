//! Decides whether a file's assembly keeps its meaning in a merged module.
//!
//! LLVM does not look inside assembly. It would rename or delete a symbol that only assembly names,
//! and define a label twice by inlining; and an included file is gone with the build tree.

use std::collections::HashSet;

use object::{Object, ObjectSymbol, SymbolKind};

use super::elf::Elf;

/// Directives that mean the same wherever and however often they appear.
const HARMLESS_DIRECTIVES: &[&str] = &[
    ".align",
    ".balign",
    ".p2align",
    ".byte",
    ".word",
    ".short",
    ".long",
    ".quad",
    ".nops",
    ".rept",
    ".endr",
    ".att_syntax",
    ".intel_syntax",
];

/// What libstdc++'s `<iostream>` puts in every file, only to depend on the library.
const IOSTREAM_MARKER: &str = ".globl _ZSt21ios_base_library_initv";

/// Why the module with the text `ir`, which compiled to `object`, must stay native.
pub fn obstacle(ir: &str, object: &Elf) -> Option<String> {
    let symbols = object
        .symbols()
        .filter(|symbol| symbol.kind() != SymbolKind::File)
        .filter_map(|symbol| symbol.name().ok())
        .collect();
    ir.lines().find_map(|line| obstacle_in_line(line, &symbols))
}

fn obstacle_in_line(line: &str, symbols: &HashSet<&str>) -> Option<String> {
    let mut pieces = line.split('"');
    if line.starts_with("module asm ") {
        let is_harmless = ["", IOSTREAM_MARKER].contains(&pieces.nth(1)?);
        return (!is_harmless).then(|| "it has top-level assembly".to_owned());
    }
    if !line.starts_with(' ') || !line.contains(" asm ") {
        return None;
    }
    // Quotes within strings are written `\22`, so pieces alternate between code and string.
    while !pieces.next()?.contains(" asm ") {
        pieces.next();
    }
    let template = pieces.next()?.replace("\\0A", "\n").replace("\\09", " ");
    template
        .lines()
        .flat_map(|line| line.split(';'))
        .find_map(|statement| obstacle_in_statement(statement, symbols))
}

fn obstacle_in_statement(statement: &str, symbols: &HashSet<&str>) -> Option<String> {
    let statement = statement.split('#').next()?.replace("${:uid}", "=");
    let mut words = statement.split_inclusive(|it: char| it == ':' || it.is_whitespace());
    let operation = loop {
        let word = words.next()?.trim();
        match word.strip_suffix(':') {
            Some(label) if is_repeatable_label(label) => {}
            Some(label) => return Some(format!("its inline assembly defines the label {label}")),
            None if word.is_empty() => {}
            None => break word,
        }
    };
    if operation.starts_with('.')
        && !operation.starts_with(".cfi_")
        && !HARMLESS_DIRECTIVES.contains(&operation)
    {
        return Some(format!("its inline assembly uses {operation}"));
    }
    words
        .flat_map(|word| word.split(|it: char| !it.is_alphanumeric() && !"_.%".contains(it)))
        .find(|name| !name.is_empty() && symbols.contains(name))
        .map(|name| format!("its inline assembly names the symbol {name}"))
}

/// Numbered labels are local, and `%=` makes a name unique in each copy.
fn is_repeatable_label(label: &str) -> bool {
    label.contains('=') || !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn obstacle_in(template: &str) -> Option<String> {
        let line = format!("  %1 = call i32 asm sideeffect \"{template}\", \"=r\"(i32 %0)");
        obstacle_in_line(&line, &HashSet::from(["", "counter", "add", "rax"]))
    }

    #[test]
    fn accepts_self_contained_assembly() {
        for template in [
            "",
            "add $1, %rax",
            ".p2align 6",
            "1: dec $0\\0A\\09jnz 1b",
            "again${:uid}: jmp again${:uid}",
            "movq %fs:0, ${0:q} # not the counter",
        ] {
            assert_eq!(obstacle_in(template), None, "{template}");
        }
    }

    #[test]
    fn names_what_cannot_be_merged() {
        for (template, culprit) in [
            ("nop; again: nop", "label again"),
            ("nop\\0A\\09.incbin \\22data\\22", ".incbin"),
            ("1: incl counter(%rip)", "symbol counter"),
            ("call add@PLT", "symbol add"),
            ("mov $$counter, $0", "symbol counter"),
        ] {
            assert!(obstacle_in(template).is_some_and(|it| it.ends_with(culprit)), "{template}");
        }
    }
}
