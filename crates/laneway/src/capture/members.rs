//! The objects that a link is offered, loose or in archives, and what can stand in for each.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result};
use object::read::archive::ArchiveFile;

use super::format::{File, Form, OBJECT_SECTION, ObjectRecord, Part};
use super::{elf, envelope};

pub struct Member {
    pub file: File,
    /// The archive that it came from, if `--exclude-libs` hides that archive's symbols.
    pub hidden_in: Option<OsString>,
}

/// The members of the archive at `path`, thin or not.
pub fn of_archive(path: &Path, data: &[u8], hidden: bool) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    for member in ArchiveFile::parse(data)?.members() {
        let member = member?;
        let name = Path::new(OsStr::from_bytes(member.name()));
        let content = if member.is_thin() {
            let path = path.with_file_name("").join(name);
            fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?
        } else {
            member.data(data)?.to_vec()
        };
        if elf::parse(&content).is_some() || is_bitcode(&content) {
            let file = File { name: name.file_name().unwrap_or_default().to_owned(), content };
            let hidden_in = path.file_name().filter(|_| hidden).map(OsStr::to_owned);
            members.push(Member { file, hidden_in });
        }
    }
    Ok(members)
}

pub fn is_bitcode(content: &[u8]) -> bool {
    content.starts_with(b"BC\xC0\xDE")
}

/// Replaces each member by its bitcode where it can. One module has one set of code generation
/// options, so the set with the most code wins, and members with another stay native.
pub fn into_parts(members: Vec<Member>) -> Vec<Part> {
    let captured: Vec<_> = members.iter().map(Member::captured_parts).collect();
    let mut sizes = BTreeMap::<&[String], usize>::new();
    for part in captured.iter().flatten().flatten() {
        if let Some(codegen) = part.codegen() {
            *sizes.entry(codegen).or_default() += part.file.content.len();
        }
    }
    let common = sizes.into_iter().max_by_key(|&(_, size)| size).unwrap_or_default().0.to_vec();
    let agree =
        |parts: Vec<Part>| match parts.iter().filter_map(Part::codegen).find(|it| *it != common) {
            Some(own) => Err(format!(
                "it was compiled with [{}] and most of the program with [{}]",
                own.join(" "),
                common.join(" ")
            )),
            None => Ok(parts),
        };
    (members.into_iter().zip(captured))
        .flat_map(|(member, parts)| {
            parts.and_then(agree).unwrap_or_else(|reason| vec![member.into_native(reason)])
        })
        .collect()
}

impl Member {
    fn captured_parts(&self) -> Result<Vec<Part>, String> {
        const CHANGED: &str = "`ld -r` or another tool changed it after it was compiled";
        let foreign = || "laneway-cc did not compile it from C or C++".to_owned();
        let object = elf::parse(&self.file.content).ok_or_else(foreign)?;
        let sealed = elf::section(&object, OBJECT_SECTION).ok_or_else(foreign)?;
        let record: ObjectRecord = match envelope::open(sealed) {
            Ok((record, _)) => record,
            Err(envelope::Error::Damaged) => return Err(CHANGED.to_owned()),
            Err(newer) => return Err(newer.to_string()),
        };
        if record.fingerprint != elf::fingerprint(&object) {
            return Err(CHANGED.to_owned());
        }
        if self.hidden_in.is_some() {
            return Err("--exclude-libs names its archive".to_owned());
        }
        record.parts
    }

    fn into_native(self, reason: String) -> Part {
        let object = elf::parse(&self.file.content);
        Part {
            has_constructors: object.as_ref().is_some_and(elf::has_constructors),
            debug_info: object.is_some_and(|it| elf::section(&it, ".debug_line").is_some()),
            file: self.file,
            form: Form::Native { reason },
            hidden_in: self.hidden_in,
        }
    }
}
