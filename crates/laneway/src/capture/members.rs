//! The objects that a link is offered, loose or in archives, and what can stand in for each.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result};
use object::read::archive::ArchiveFile;
use object::{Object, ObjectSymbol};

use super::format::{File, Form, OBJECT_SECTION, ObjectRecord, Part};
use super::{constructors, elf};
use crate::envelope;

pub struct Member {
    pub file: File,
    /// Whether `--exclude-libs` names its archive.
    pub hidden: bool,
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
            members.push(Member { file, hidden });
        }
    }
    Ok(members)
}

pub fn is_bitcode(content: &[u8]) -> bool {
    content.starts_with(b"BC\xC0\xDE")
}

/// The global symbols that `members` define.
pub fn definitions<'a>(members: impl IntoIterator<Item = &'a Member>) -> Vec<String> {
    members.into_iter().flat_map(|member| member.symbols(Role::Defined)).collect()
}

/// The `unloaded` members that define what `parts` borrowed, and all that those need in turn.
pub fn spares(parts: &[Part], loaded_symbols: &[String], unloaded: Vec<Member>) -> Vec<File> {
    let mut definers = HashMap::new();
    for (index, member) in unloaded.iter().enumerate().rev() {
        definers.extend(member.symbols(Role::Defined).into_iter().map(|name| (name, index)));
    }
    for name in loaded_symbols {
        definers.remove(name);
    }
    let mut wanted: Vec<String> = parts.iter().flat_map(Part::borrowed).cloned().collect();
    let mut is_spare = vec![false; unloaded.len()];
    while let Some(name) = wanted.pop() {
        if let Some(&index) = definers.get(&name).filter(|&&index| !is_spare[index]) {
            is_spare[index] = true;
            wanted.extend(unloaded[index].symbols(Role::Needed));
        }
    }
    unloaded.into_iter().zip(is_spare).filter(|pair| pair.1).map(|pair| pair.0.file).collect()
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
    let by_hand = captured.iter().flatten().flatten().any(|part| part.places_constructors);
    let is_optimized = |part: &Part| level(part).is_some_and(|it| it != "-O0");
    let some_are_optimized = captured.iter().flatten().flatten().any(is_optimized);
    (members.into_iter().zip(captured))
        .flat_map(|(member, parts)| {
            parts
                .and_then(|parts| check_codegen(parts, &common))
                .and_then(|parts| check_constructors(parts, by_hand))
                .and_then(|parts| check_level(parts, some_are_optimized))
                .unwrap_or_else(|reason| vec![member.into_native(reason)])
        })
        .collect()
}

fn check_codegen(parts: Vec<Part>, common: &[String]) -> Result<Vec<Part>, String> {
    let Some(own) = parts.iter().filter_map(Part::codegen).find(|own| *own != common) else {
        return Ok(parts);
    };
    let [own, common] = [own, common].map(|options| options.join(" "));
    Err(format!("it was compiled with [{own}] and most of the program with [{common}]"))
}

/// In one module, LLVM's constructors would not keep their turn among those placed `by_hand`.
fn check_constructors(parts: Vec<Part>, by_hand: bool) -> Result<Vec<Part>, String> {
    match by_hand && parts.iter().any(|part| part.has_constructors) {
        true => Err("its constructors must run after those of the Rust code".to_owned()),
        false => Ok(parts),
    }
}

/// A file that is singled out for `-O0` is so for a reason, which may be anything.
fn check_level(parts: Vec<Part>, others_are_optimized: bool) -> Result<Vec<Part>, String> {
    match others_are_optimized && parts.iter().any(|part| level(part) == Some("-O0")) {
        true => Err("it was compiled with -O0, and other files were optimized".to_owned()),
        false => Ok(parts),
    }
}

/// The `-O` option that was given.
fn level(part: &Part) -> Option<&str> {
    part.optimizer_options()?.iter().map(String::as_str).rfind(|option| option.starts_with("-O"))
}

#[derive(PartialEq)]
enum Role {
    Defined,
    Needed,
}

impl Member {
    /// Whether it has lld search for libraries, as `#pragma comment(lib)` does.
    pub fn names_libraries(&self) -> bool {
        elf::parse(&self.file.content).is_some_and(|it| elf::section(&it, ".deplibs").is_some())
    }

    fn symbols(&self, role: Role) -> Vec<String> {
        let Some(object) = elf::parse(&self.file.content) else { return Vec::new() };
        (object.symbols())
            .filter(|symbol| symbol.is_global() && symbol.is_undefined() == (role == Role::Needed))
            .filter_map(|symbol| symbol.name().ok().map(str::to_owned))
            .collect()
    }

    fn captured_parts(&self) -> Result<Vec<Part>, String> {
        const CHANGED: &str =
            "a tool such as objcopy or `ld -r` changed it; `laneway-cc -r` keeps bitcode";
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
        let mut parts = record.parts?;
        if elf::section(&object, ".debug_line").is_none() {
            parts.iter_mut().for_each(|part| part.debug_info = false);
        }
        Ok(parts)
    }

    fn into_native(self, reason: String) -> Part {
        let object = elf::parse(&self.file.content);
        Part {
            has_constructors: object.as_ref().is_some_and(constructors::exist_in),
            places_constructors: false,
            debug_info: object.is_some_and(|it| elf::section(&it, ".debug_line").is_some()),
            file: self.file,
            form: Form::Native { reason },
        }
    }
}
