//! What a link by another linker than lld, such as GNU ld, means for the relink, which is lld's.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use anyhow::Result;
use object::read::elf::SectionHeader;
use object::{LittleEndian as LE, elf};

use super::elf::{Elf, dynamic_value, has_section_starting};
use super::image;
use super::jobs::Job;
use super::linker_command::concat;
use crate::run;

/// Options that only GNU ld knows, and that shape its messages or its own use of memory, or ask
/// for what lld does anyway.
const HARMLESS: &[&str] = &[
    "warn-execstack",
    "no-warn-execstack",
    "warn-execstack-objects",
    "error-execstack",
    "no-error-execstack",
    "warn-rwx-segments",
    "no-warn-rwx-segments",
    "error-rwx-segments",
    "no-error-rwx-segments",
    "warn-alternate-em",
    "warn-constructors",
    "warn-multiple-gp",
    "warn-section-align",
    "warn-textrel",
    "no-warn-search-mismatch",
    "print-map-discarded",
    "no-print-map-discarded",
    "print-map-locals",
    "no-print-map-locals",
    "print-output-format",
    "reduce-memory-overheads",
    "map-whole-files",
    "no-map-whole-files",
    "accept-unknown-input-arch",
    "no-accept-unknown-input-arch",
    "disable-multiple-abs-defs",
    "ld-generated-unwind-info",
    "no-ld-generated-unwind-info",
    "strip-discarded",
    "no-strip-discarded",
    "ctf-variables",
    "no-ctf-variables",
    "traditional-format",
    "dc",
    "dp",
    "flto",
    "flto-partition",
    "fuse-ld",
];
pub const HARMLESS_WITH_VALUE: &[&str] =
    &["hash-size", "max-cache-size", "spare-dynamic-tags", "ctf-share-types", "assert"];

pub fn is_harmless(option: &str) -> bool {
    HARMLESS.contains(&option) || HARMLESS_WITH_VALUE.contains(&option)
}

pub fn spelling_for_lld(option: &str, value: &OsStr) -> Option<OsString> {
    let start = match option {
        "require-defined" => "--undefined=",
        "I" => "--dynamic-linker=",
        // GNU ld reads any address as hexadecimal.
        "Ttext-segment" if value.as_encoded_bytes().starts_with(b"0x") => "--image-base=",
        "Ttext-segment" => "--image-base=0x",
        _ => return None,
    };
    Some(concat(&[start.as_ref(), value]))
}

pub fn is_lld(linker: &OsStr) -> bool {
    let name = Path::new(linker).file_name().unwrap_or_default().to_string_lossy();
    name.split(['.', '-']).any(|word| word == "lld")
}

/// The options with which lld allows what GNU ld allowed `output` of its own accord.
pub fn implied_options(output: &Elf) -> impl Iterator<Item = &'static str> {
    let relocates_text = dynamic_value(output, elf::DT_TEXTREL).is_some();
    let stack = image::has_executable_stack(output).then_some("-zexecstack");
    stack.into_iter().chain(relocates_text.then_some("-znotext"))
}

/// GNU ld runs these as it does `.init_array`, and lld never does.
pub fn has_old_constructors(object: &Elf) -> bool {
    has_section_starting(object, ".ctors") || has_section_starting(object, ".dtors")
}

/// Links again, for a line about each file and archive member that the linker loads.
pub fn trace(link: &Job, scratch: &Path) -> Result<String> {
    let mut linker = link.command();
    linker.args(["-t", "-t", "-Map=/dev/null", "-o"]).arg(scratch.join("traced"));
    if link.has_prefix("--dependency-file") {
        linker.arg("--dependency-file=/dev/null");
    }
    Ok(String::from_utf8_lossy(&run::tool(&mut linker)?.stdout).into_owned())
}

/// A warning for each `-z` keyword that lld passed over, going by its `messages`.
pub fn ignored_keywords(messages: &str) -> impl Iterator<Item = String> {
    let keywords = messages.lines().filter_map(|it| Some(it.split_once("unknown -z value: ")?.1));
    // Those leave a note, which `lost_note` finds.
    (keywords.filter(|keyword| !keyword.starts_with("x86-64-")))
        .map(|keyword| format!("The relink ignores `-z {keyword}`, which lld does not know."))
}

/// A warning if the loader is to refuse `program` on older processors, as lld drops that note.
pub fn lost_note(program: &Elf) -> Option<String> {
    let notes = program.elf_section_table().iter();
    let notes = notes.filter_map(|section| section.notes(LE, program.data()).ok().flatten());
    let properties = notes.flatten().flatten().filter_map(|note| note.gnu_properties(LE));
    let mut properties = properties.flatten().flatten();
    let needed = properties.find(|it| it.pr_type() == elf::GNU_PROPERTY_X86_ISA_1_NEEDED)?;
    // Bit 0 is the baseline, and bit 1 is version 2.
    let level = 1 + needed.data_u32(LE).ok()?.checked_ilog2()?;
    (level > 1).then(|| {
        format!(
            "The relink drops the note that the program needs x86-64-v{level}, so the loader will \
             not refuse it on an older processor."
        )
    })
}
